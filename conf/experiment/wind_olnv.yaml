# @package _global_
# Wind offers by the online newsvendor, with scaled features and settings chosen on validation.
defaults:
  - /baseline@baselines: [two_stage, rolling_lp, best_fixed_rule, best_quarterly_rule]
  - override /problem: wind_offer
  - override /policy: olnv
  - override /model: null
  - override /loss: null

name: wind_olnv

data:
  features:
    _target_: datamodules.features.wind.WindFeatures
    forecast_of: ${data.forecast_of}
