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
    _target_: datamodules.features.forest.ForestFeatures

problem:
  horizon: day

baselines:
  forecast: null
  plain_forecast:
    _target_: dfl.policies.wind.forecasts.GivenOffer
    feature: production_forecast
  saa:
    _target_: dfl.policies.wind.forest.AverageOffer
  chain:
    _target_: dfl.policies.wind.forest.ChainOffer
    n_estimators: ${oc.select:policy.n_estimators,200}
    min_samples_leaf: ${oc.select:policy.min_samples_leaf,10}
    frontier: ${oc.select:policy.frontier,[]}
  two_stage:
    _target_: dfl.policies.wind.forest_two_stage.TwoStageForest
    n_estimators: ${oc.select:policy.n_estimators,200}
    min_samples_leaf: ${oc.select:policy.min_samples_leaf,10}
