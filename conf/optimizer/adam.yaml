# The learning rate is policy.learning_rate.
_target_: torch.optim.Adam
_partial_: true
weight_decay: 0.0
