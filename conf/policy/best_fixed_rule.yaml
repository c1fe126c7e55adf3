_target_: dfl.policies.wind.lp.RuleInHindsight
features: paper
