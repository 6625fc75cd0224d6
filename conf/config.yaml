defaults:
  - _self_
  - schedule: power
  - optimizer: sgd
  - callbacks: default
  - logger: wandb
  - trainer: cpu
  - launcher: local
  - experiment: ???
  - override hydra/job_logging: none

task: ???             # the experiment's function: (cfg, job) -> objective
steps: ???            # optimiser steps; 0 only measures
seed: 0
num_seeds: 1          # runs seed, seed + 1, ...
noise: 0              # standard deviation of the perturbation added to the gradient
resume: null          # a checkpoint, a run's folder or, with -m, a sweep's folder
init: null            # a run or a checkpoint whose weights this one starts from
objective_metric: null  # the metric that a sweeper optimises, such as longest_bar; null is the experiment's own objective
checkpoint_every: 15  # seconds
max_loss: 1e12        # a larger loss counts as divergence
figures: true         # false skips drawing them
threads: 1            # of torch, in each process

# The defaults of schedule.gamma0. An experiment lists them under the optimiser's _target_ and the schedule's name,
# as in torch.optim.SGD.cosine.
step_sizes:
  other: 0.01         # for any pair that is not listed
schedule:
  gamma0: ${step_sizes.other}
trainer:
  max_time: null      # DD:HH:MM:SS, for all the fits of a job together

hydra:
  job:
    name: train
  run:
    dir: outputs/${hydra.runtime.choices.experiment}/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/sweeps/${now:%Y-%m-%d_%H-%M-%S_%f}
  callbacks:
    folders:
      _target_: diffzag.training.runner._launch.FolderKeeper
  hydra_logging:
    formatters:
      simple:
        format: "%(message)s"
  help:
    app_name: diffzag train
    header: |
      Train an experiment:  diffzag train experiment=NAME [key=value ...]
      Sweep over settings:  diffzag train -m experiment=NAME key=a,b,c
      In a checkout, `python train.py` is the same command.
    footer: Add experiment=NAME to --help to see that experiment's settings. --hydra-help lists Hydra's own flags.
