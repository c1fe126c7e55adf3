# @package baselines
deterministic:
  _target_: dfl.policies.hydrogen_base.Deterministic
  margin: 5.0
