# Adam that forgets sooner, for a gradient that changes from step to step, as that of cut depths does.
_target_: torch.optim.Adam
_partial_: true
lr: ${schedule.gamma0}
betas: [0.8, 0.99]
weight_decay: 0.0
