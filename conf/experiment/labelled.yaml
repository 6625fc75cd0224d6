# @package _global_
# Classes or numbers from labelled recordings: data.labels=TABLE data.kind=KIND. See docs/labelled.md.
defaults:
  - override /optimizer: adamw
  - override /schedule: cosine

task: diffzag.experiments.labelled.run
steps: 300
data:
  labels: null        # a table with the columns file and label, and optionally group and split
  kind: null          # trajectories, contacts or field
  regression: false   # true if the labels are numbers to predict
  folds: 5            # unless the table has a split column
  batch_size: 32
  workers: null       # processes that read the files; null is one per core
  table: {}           # how the label table is written, if that is ambiguous: +data.table.encoding=cp1251
  # The flags of `diffzag trajectories`. A radius, window or threshold left at null is chosen from the training files.
  radius: null
  every: null
  max_gap: null
  box: null
  min_likelihood: null
  # Of `diffzag contacts`, whose threshold is 0.5 unless given.
  window: null
  cliques: false
  threshold: null
  # Of `diffzag field`, beside the threshold.
  below: false
  graph: null
  periodic: false
  diagonals: false
  channel: null
  # Of all three.
  dims: [0, 1]
  between: null
  snap: false
  coefficients: 2
  max_cells: null
  entry: null
  columns: null
  separator: null
  decimal: null
  encoding: null
  date_format: null
  timezone: null

encoder: null         # a module that maps a recording's frames to the layer's input
layer:
  _target_: diffzag.experiments.labelled.RecordingZigzag
  learnable: false    # true learns the radius or threshold
features:
  _target_: diffzag.nn.PersistenceImage
  resolution: 10
head:                 # called with the numbers of inputs and outputs
  _target_: diffzag.experiments.labelled.MLP
  _partial_: true
betti_parts: 20       # the baseline averages the frames' Betti numbers over this many parts of a recording

callbacks:
  losses:
    per_decade: 4     # each logged step evaluates all training and validation files
defined_by:
  val_loss: [data.labels, data.regression, data.folds]
step_sizes:
  other: 0.001
  torch:
    optim:
      SGD: {power: 0.1, cosine: 0.02, linear: 0.02, constant: 0.01}
      Adam: &adam {power: 0.005, cosine: 0.001, linear: 0.001, constant: 0.0005}
      AdamW: *adam
