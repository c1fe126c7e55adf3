# The learning rate is policy.learning_rate.
_target_: torch.optim.AdamW
_partial_: true
weight_decay: 0.01
