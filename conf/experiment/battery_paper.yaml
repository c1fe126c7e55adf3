# @package _global_
# The set-up of Sang et al. (2022). Its random split flatters: see docs/battery.md.
defaults:
  - override /loss: hybrid_paper

name: battery_paper

data:
  split: random
  features:
    _target_: datamodules.features.price.PaperFeatures
    past_only: [load_forecast]

problem:
  initial_soc: 0.5
  terminal: free

policy:
  scaling: log
  learning_rate: 1.0e-3
  batch_days: 100
  averaging: 0
  patience: 50
  refit: false

model:
  members: 1

trainer:
  max_epochs: 50
