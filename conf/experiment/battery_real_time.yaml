# @package _global_
# A battery's bid curves in a real-time market, trained on the profit that they make.
defaults:
  - /baseline@_global_.baselines: value_regression
  - override /problem: real_time_battery
  - override /policy: learned_values
  - override /model: period_network
  - override /loss: expected_profit

name: battery_real_time

data:
  features:
    _target_: datamodules.features.RealTimeFeatures
