defaults:
  - /baseline@_global_.baselines: [forecast]
  - _self_

_target_: dfl.problems.WindOffer
capacity_mw: 100
settlement: dual
horizon: hour
accuracy_weight: 0.0
