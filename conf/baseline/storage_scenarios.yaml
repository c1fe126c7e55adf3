# @package baselines
saa:
  _target_: dfl.policies.storage_scenarios.AverageRules
chain:
  _target_: dfl.policies.storage_scenarios.CopulaRules
  paths: 200
