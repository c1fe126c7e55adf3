# @package baselines
s_offer: &rule
  _target_: dfl.policies.offer_stacks.CompetitiveRule
  rule: s_offer
  bound_quantile: ${policy.bound_quantile}
  min_price: ${policy.min_price}
  max_price: ${policy.max_price}
m_offer: {<<: *rule, rule: m_offer}
fixed_threshold: {<<: *rule, rule: fixed_threshold}
no_storage: {<<: *rule, rule: no_storage}
