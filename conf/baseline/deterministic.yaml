# @package baselines
deterministic:
  _target_: dfl.policies.hydrogen.base.Deterministic
  margin: 5.0
