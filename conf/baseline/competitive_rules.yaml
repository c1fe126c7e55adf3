# @package baselines
s_offer: &rule
  _target_: dfl.policies.CompetitiveRule
  rule: s_offer
  error: 0.0
  bound_quantile: ${oc.select:policy.bound_quantile,0.05}
  min_price: ${oc.select:policy.min_price,null}
  max_price: ${oc.select:policy.max_price,null}
m_offer: {<<: *rule, rule: m_offer}
fixed_threshold: {<<: *rule, rule: fixed_threshold}
no_storage: {<<: *rule, rule: no_storage}
