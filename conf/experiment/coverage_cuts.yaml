# @package _global_
# Open paths at exactly the robots' speed, trained on the cut depths of the holes that wait too long. See docs/cuts.md.
defaults:
  - coverage_lifetime
  - override /objective: longest
  - override /optimizer: adam_short
  - override /schedule: linear
  - _self_

task: diffzag.experiments.coverage.run_cuts
steps: 2000
noise: 0
wait: null            # the longest wait to aim for, in frames, which sets the windows; null follows from the site
limit: 1              # in radii: links that are less than this much too long pull the robots
margin: 0.1           # in radii
power: 1
objective:            # chooses the best paths, and has no part in the gradient
  weight: 0.01
# Steps and noise are in moves.
step_sizes:
  other: 1
  torch:
    optim:
      SGD: {power: 5, cosine: 1, linear: 1, constant: 0.5}
      Adam: &adam {power: 5, cosine: 1, linear: 1, constant: 0.5}
      AdamW: *adam
callbacks:
  parameter_noise:
    _target_: diffzag.training.callbacks.ParameterNoise
    sigma: 0.05
