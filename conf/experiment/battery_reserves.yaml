# @package _global_
# A battery that sells reserves beside day-ahead energy.
defaults:
  - /baseline@_global_.baselines: mse_prices
  - override /problem: reserve_battery
  - override /policy: learned_prices
  - override /model: sequence
  - override /loss: hybrid_day_ahead

name: battery_reserves

data:
  features:
    _target_: datamodules.features.day_ahead.DayAheadFeatures
    lags: [1, 2, 7]
    means: [3, 7, 14]

# Each member solves an LP for each day of each epoch, so there are few of both.
model:
  members: 1
policy:
  batch_days: 16
  averaging: 0.98
  patience: 4
trainer:
  max_epochs: 12
