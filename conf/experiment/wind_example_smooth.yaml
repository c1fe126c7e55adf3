# @package _global_
# Section 4.1 of Muñoz et al. (2023). Sweep policy.smoothing_mw=0,0.05,5,20 on data=dk1.
defaults:
  - /baseline@baselines: [two_stage, best_fixed_rule]
  - override /problem: wind_offer
  - override /policy: olnv_paper
  - override /model: null
  - override /loss: null

name: wind_example_smooth

data:
  features:
    _target_: datamodules.features.wind.WindFeatures
    forecast_of: ${data.forecast_of}
  overlay:
    _target_: datamodules.sources.examples.ExampleFarm
    seed: ${seed}
  farm_mw: 100

policy:
  features: forecast
  penalty_weight: 1.0
  learning_rate: 0.005
  warm_up_days: 0

baselines:
  forecast:
    improve: false
  best_fixed_rule:
    features: forecast
