# @package baselines
plain_rule:
  _target_: dfl.policies.hydrogen_base.PlainRule
