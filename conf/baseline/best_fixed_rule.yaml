# @package baselines
best_fixed_rule:
  _target_: dfl.policies.wind_lp.RuleInHindsight
  features: paper
