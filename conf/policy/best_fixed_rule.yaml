_target_: dfl.policies.wind_lp.RuleInHindsight
features: paper
