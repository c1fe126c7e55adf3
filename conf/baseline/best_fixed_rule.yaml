# @package baselines
best_fixed_rule:
  _target_: dfl.policies.wind.lp.RuleInHindsight
  features: paper
