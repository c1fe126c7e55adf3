# With no dirpath, it writes to checkpoints/ in the run's folder.
model_checkpoint:
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  monitor: val/regret_per_day
  save_top_k: 1
  dirpath: null
