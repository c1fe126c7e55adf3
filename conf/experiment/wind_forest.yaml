# @package _global_
# Day-ahead wind offers by the prescriptive forest of Stratigakos et al. (2022).
defaults:
  - override /problem: wind_offer
  - override /policy: forest_offer
  - override /model: null
  - override /loss: null

name: wind_forest

data:
  features:
    _target_: datamodules.forest_features.ForestFeatures

problem:
  horizon: day

baselines:
  forecast: null
  plain_forecast:
    _target_: dfl.policies.wind_forecasts.GivenOffer
    feature: production_forecast
  saa:
    _target_: dfl.policies.wind_forest.AverageOffer
  chain:
    _target_: dfl.policies.wind_forest.ChainOffer
    n_estimators: ${policy.n_estimators}
    min_samples_leaf: ${policy.min_samples_leaf}
    frontier: ${policy.frontier}
  two_stage:
    _target_: dfl.policies.wind_forest_two_stage.TwoStageForest
    n_estimators: ${policy.n_estimators}
    min_samples_leaf: ${policy.min_samples_leaf}
