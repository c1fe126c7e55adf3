# @package baselines
saa:
  _target_: dfl.policies.wind_storage.scenarios.AverageRules
chain:
  _target_: dfl.policies.wind_storage.scenarios.CopulaRules
  paths: 200
