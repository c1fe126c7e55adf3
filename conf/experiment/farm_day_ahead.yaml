# @package _global_
# A wind or solar farm's day-ahead offers, near its forecast and trained on revenue.
defaults:
  - override /problem: farm
  - override /policy: farm_network
  - override /model: period_network
  - override /loss: regret

name: farm_day_ahead

data:
  imbalance_delay_hours: 24
  features:
    _target_: datamodules.features.FarmFeatures
