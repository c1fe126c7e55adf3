# @package _global_
# The online newsvendor with the features and settings of Muñoz et al. (2023).
defaults:
  - /baseline@baselines: [two_stage, rolling_lp, lp2, best_fixed_rule, best_quarterly_rule]
  - override /problem: wind_offer
  - override /policy: olnv_paper
  - override /model: null
  - override /loss: null

name: wind_olnv_paper

data:
  features:
    _target_: datamodules.features.wind.WindFeatures
    forecast_of: ${data.forecast_of}
