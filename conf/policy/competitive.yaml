_target_: dfl.policies.CompetitiveRule
rule: m_offer
error: 0.1
bound_quantile: 0.05
min_price: null
max_price: null
