"""Before and after Hydra's jobs: checking the settings, locking the folders, and accounting for a sweep's jobs."""

import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from diffzag.training import _folder
from diffzag.training._errors import SettingError
from diffzag.training._settings import check_shared_settings, is_free_on_resume, override_key
from diffzag.training._text import print_error, shell_path, short_path
from diffzag.training.runner._explain import BAD_SETTING, explain, pasteable
from diffzag.training.runner._interrupts import StopFile

# The lock on the command's folder, which `main` releases. Hydra pickles its callbacks, so they cannot hold it.
held_locks = ExitStack()


def stop_file_of(hydra: Any) -> StopFile | None:
    """Return the stop file of a sweep that runs on a pool of workers."""
    is_pool = hydra.mode == RunMode.MULTIRUN and "joblib" in hydra.launcher._target_
    return StopFile(Path(hydra.runtime.cwd, hydra.sweep.dir)) if is_pool else None


def _lock(folder: Path, until: ExitStack) -> None:
    """Take a lock that the system releases when this process dies, or raise a `ValueError` if another has it."""
    try:
        with suppress(NotImplementedError):  # some network file systems have no locks
            until.enter_context(filelock.FileLock(folder / _folder.LOCK).acquire(timeout=0))
    except filelock.Timeout:
        raise ValueError(f"another process is running in {folder}; wait for it, or choose another folder") from None


@contextmanager
def job_lock(hydra: Any) -> Iterator[bool]:
    """Lock the folder of a sweep's job, and yield whether the job may run. `FolderKeeper` locks a single run's."""
    with ExitStack() as stack:
        try:
            if hydra.mode == RunMode.MULTIRUN and _folder.is_main_process():
                _lock(Path(hydra.runtime.output_dir), stack)
        except ValueError as error:
            print_error(error)
            yield False
        else:
            yield True


def check_job(cfg: DictConfig, hydra: Any) -> None:
    """Refuse settings that no experiment can run with."""
    import torch  # slow to load, and `--help` imports this file

    check_shared_settings(cfg)
    OmegaConf.to_container(cfg, resolve=True, throw_on_missing=True)
    starts_processes = "ddp" in str(cfg.trainer.get("strategy")) and os.environ.get("SLURM_NTASKS", "1") == "1"
    if hydra.mode == RunMode.MULTIRUN and starts_processes:
        raise SettingError("trainer=ddp cannot start its processes inside a sweep: use launcher=joblib instead")
    if hydra.runtime.cwd not in sys.path:
        sys.path.append(hydra.runtime.cwd)  # for the user's own modules, named in a `_target_`
    make_optimizer = instantiate(cfg.optimizer)
    try:
        make_optimizer([torch.nn.Parameter(torch.zeros(2, 2))])  # it checks its settings only now
    except (TypeError, ValueError, RuntimeError) as error:
        raise SettingError(f"optimizer: {error}") from error


class FolderKeeper(Callback):
    """Hydra's callback that refuses a run before Hydra writes anything, and reports on a sweep when it ends."""

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.run.dir)
        with _exiting_on_bad_settings():
            check_shared_settings(config)
            if _folder.is_main_process():
                _claim(config, "hydra.run.dir", folder)
                if config.hydra.output_subdir and _resumes_in_place(config.resume, folder):
                    config.hydra.output_subdir += "/resumed"  # keeps Hydra's record of the first command

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        with _exiting_on_bad_settings():
            _claim(config, "hydra.sweep.dir", folder)
            sweep = _describe_sweep(config)
            if config.resume is not None and (earlier := Path(str(config.resume)) / _folder.SWEEP).exists():
                _check_same_jobs(_folder.read_json(earlier), sweep, config.resume)
            _folder.write_json(folder / _folder.SWEEP, sweep)
            if stop_file := stop_file_of(config.hydra):
                stop_file.relay_signals()

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir).absolute()
        if (stop_file := stop_file_of(config.hydra)) and (signum := stop_file.read()):
            stop_file.clear()
            raise SystemExit(128 + signum)
        jobs = {path.parent: _folder.read_json(path) for path in sorted(folder.rglob(_folder.JOB))}
        unfinished = {path: job for path, job in jobs.items() if job["status"] != "finished"}
        print(f"\n{len(jobs) - len(unfinished)} of {len(jobs)} jobs finished.")
        for path, job in unfinished.items():
            print(f"  {short_path(path)} ({job['name']}): {job['message'] or job['status']}")
        print(f"Compare them with: diffzag report {shell_path(folder)}")
        if any(job["status"] != "stopped" for job in unfinished.values()):
            raise SystemExit(1)


@contextmanager
def _exiting_on_bad_settings() -> Iterator[None]:
    """Hydra turns a callback's exceptions into warnings, so stop the program with `SystemExit`."""
    try:
        yield
    except (ValueError, OSError, OmegaConfBaseException) as error:
        print_error(explain(error))
        raise SystemExit(BAD_SETTING) from error


def _resumes_in_place(resume: object, folder: Path) -> bool:
    own = (folder.resolve(), (folder / _folder.CHECKPOINT).resolve())
    return resume is not None and Path(str(resume)).expanduser().resolve() in own


def _claim(config: DictConfig, key: str, folder: Path) -> None:
    """Create and lock `folder`, unless it belongs to a run other than the one being resumed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _lock(folder, held_locks)
    except OSError as error:
        raise ValueError(f"{key}={folder}: cannot write there ({error.strerror})") from error
    is_taken = any((folder / name).exists() for name in (_folder.JOB, _folder.METRICS))
    if key == "hydra.sweep.dir" or (folder / _folder.SWEEP).exists():
        is_taken = is_taken or any(folder.glob(f"*/{_folder.JOB}"))
    if is_taken and not _resumes_in_place(config.resume, folder):
        advice = f"choose a new one, or continue it with {pasteable('resume', str(folder))}"
        raise ValueError(f"{key}={folder}: this folder holds another run; {advice}")


def _describe_sweep(config: DictConfig) -> dict[str, Any]:
    """Return the keys that vary, the other overrides and, for a grid, each job's values of them in Hydra's order."""
    sweeper = config.hydra.sweeper
    arguments = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
    overrides: Any = OmegaConf.to_container(config.hydra.overrides.task)  # as typed, with no ${...} resolved
    parsed = OverridesParser.create().parse_overrides([*arguments, *overrides])
    swept = {key: o for key, o in {o.get_key_element(): o for o in parsed}.items() if o.is_sweep_override()}
    jobs = []
    if sweeper._target_.endswith(".BasicSweeper") and all(
        override.is_discrete_sweep() and "glob(" not in str(override.input_line) for override in swept.values()
    ):
        axes = [[f"{key}={value}" for value in override.sweep_string_iterator()] for key, override in swept.items()]
        jobs = [list(job) for job in itertools.product(*axes)]
    fixed = [str(override.input_line) for override in parsed if not override.is_sweep_override()]
    return {"varied": [key.lstrip("+") for key in swept], "fixed": fixed, "jobs": jobs}


def _check_same_jobs(earlier: dict[str, Any], sweep: dict[str, Any], resume: str) -> None:
    changed = set(earlier.get("fixed", sweep["fixed"])) ^ set(sweep["fixed"])
    if keys := sorted({key for key in map(override_key, changed) if not is_free_on_resume(key)}):
        raise ValueError(
            f"resume={resume}: that sweep differs from this one in {', '.join(keys)}; repeat its overrides"
        )
    for number, (then, now) in enumerate(zip(earlier["jobs"], sweep["jobs"], strict=False)):
        if then != now:
            raise ValueError(
                f"resume={resume}: job {number} of that sweep is {' '.join(then)}, not {' '.join(now)}; "
                "repeat its overrides in the same order"
            )
