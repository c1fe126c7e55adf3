early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: val/regret_per_day
  min_delta: 0.0
  patience: 3
