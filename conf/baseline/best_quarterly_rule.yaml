# @package baselines
best_quarterly_rule:
  _target_: dfl.policies.wind.lp.RuleInHindsight
  features: paper
  days: 90
