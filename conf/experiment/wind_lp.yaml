# @package _global_
# The paper's benchmarks. Choose with policy=rolling_lp, lp2, best_fixed_rule or forecast.
defaults:
  - /baseline@baselines: [two_stage, best_fixed_rule, best_quarterly_rule]
  - override /problem: wind_offer
  - override /policy: rolling_lp
  - override /model: null
  - override /loss: null

name: wind_lp

data:
  features:
    _target_: datamodules.features.wind.WindFeatures
    forecast_of: ${data.forecast_of}
