# @package baselines
plain_rule:
  _target_: dfl.policies.hydrogen.base.PlainRule
