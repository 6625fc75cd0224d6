# @package _global_
# Patrols that repeat: a population of closed loops, improved by cut depths, and then by mutation and selection.
defaults:
  - coverage_lifetime
  - override /objective: longest
  - override /schedule: constant
  - _self_

task: diffzag.experiments.coverage.search
steps: 1500
noise: 0
population: null     # candidates for each seed; null is from 64 for a few robots down to 12 for many
horizon: null        # the moves for which a candidate is judged; null follows from the site
descent: 600         # the first steps follow cut depths: this many, and at most 40% of all
reach: 2             # holes pull the robots that would close them with links this many times as long
direction: gradient  # random is a control: steps of the same length in random directions
polish:
  share: 0.35        # of the steps
  power: 16          # takes the place of objective.power, for objective=longest
  replaced: 0.06     # takes the place of callbacks.selection.share
# Gradients are normalised, so under SGD the step size is how far a waypoint can move, as a fraction of a move.
step_sizes:
  other: 0.1
  torch:
    optim:
      SGD: {power: 4, cosine: 0.8, linear: 0.8, constant: 0.4}
      Adam: &adam {power: 0.5, cosine: 0.1, linear: 0.1, constant: 0.05}
      AdamW: *adam
callbacks:
  selection:
    _target_: diffzag.training.callbacks.Selection
    every: 3
    share: 0.003
    grace: 40
