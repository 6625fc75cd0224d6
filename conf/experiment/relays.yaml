# @package _global_
# Relays that learn routes among your own tracks, so that no group stays cut off for long. See docs/cuts.md.
defaults:
  - override /optimizer: sgd
  - override /schedule: linear

task: diffzag.experiments.relays.run
steps: 3000
seed: 10
radius: null      # required: whoever is closer than this is linked. In the file's units, or metres for lon and lat.
speed: null       # required: the relays' top speed, in the file's units. With dates: per second, or like 2000/1h.
tolerance: null   # required: the longest split to aim for, in the file's units. With dates: seconds, or like 12h.
relays: 3
margin: 0.1       # in radii
power: 2
tracks:
  path: null      # required: any file that `diffzag trajectories` reads. The keys after stop are its flags.
  start: null     # the first time to keep: a number, or a date like 2024-05-01
  stop: null      # the last
  every: null
  max_gap: null
  box: null
  min_likelihood: null
  columns: null
  entry: null
  separator: null
  decimal: null
  encoding: null
  date_format: null
  timezone: null
defined_by:
  time_over_tolerance: [tolerance]
# Steps and noise are in moves.
step_sizes:
  other: 1
  torch:
    optim:
      SGD: {power: 12.5, cosine: 2.5, linear: 2.5, constant: 1.25}
      Adam: &adam {power: 5, cosine: 1, linear: 1, constant: 0.5}
      AdamW: *adam
callbacks:
  parameter_noise:
    _target_: diffzag.training.callbacks.ParameterNoise
    sigma: 0.3
