# @package _global_
# The linear rules of Helgren et al. (2024), for experiment=hydrogen_layer.
model:
  _target_: dfl.models.QPolicy
  _partial_: true
  members: 1
  architecture: HA+PD
  features: AF
  upper_price: null
  monotone: true
  start: regression

policy:
  _target_: dfl.policies.hydrogen.learned_rules.LearnedRules
