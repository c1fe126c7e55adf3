# @package _global_
# Battery arbitrage by a prescriptive forest, with the battery's solver in its leaves.
defaults:
  - battery
  - _self_
  - override /policy: battery_forest
  - override /model: null
  - override /loss: null

name: battery_forest

baselines:
  saa:
    _target_: dfl.policies.price.forest.MeanPrices
