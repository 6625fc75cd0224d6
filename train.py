"""Run an experiment: `python train.py experiment=coverage_lifetime`. `--help` lists the choices."""

from diffzag.training.runner import main

if __name__ == "__main__":
    raise SystemExit(main())
