# @package _global_
# A battery's orders for the day-ahead auction, with its charge carried from day to day.
defaults:
  - /baseline@_global_.baselines: [mse_prices, end_empty, single_schedule]
  - override /policy: learned_day_ahead
  - override /model: sequence
  - override /loss: hybrid_day_ahead

name: battery_day_ahead

data:
  features:
    _target_: datamodules.features.day_ahead.DayAheadFeatures
    lags: [1, 2, 7]
    means: [3, 14]

# The reference battery.
problem:
  capacity_mwh: 2.0
  charge_mw: 1.0
  discharge_mw: 1.0
  charge_efficiency: 0.95
  discharge_efficiency: 0.95
  min_soc: 0.0
  max_soc: 1.0
  terminal: carry
  wear_cost_per_mwh: 4.0
  orders: schedule
