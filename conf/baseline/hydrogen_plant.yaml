# @package baselines
flat_quota:
  _target_: dfl.policies.hydrogen.baselines.FlatQuota
two_stage:
  _target_: dfl.policies.hydrogen.baselines.TwoStagePlant
