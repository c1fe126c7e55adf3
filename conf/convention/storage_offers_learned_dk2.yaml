# @package _global_
defaults: [storage_offers_dk2, _self_]

policy:
  error: 0.0

convention: >-
  on dk2, the set-up follows Yang et al. (2016), with data.output_known_within=${data.output_known_within}
  and policy.error=${policy.error}.
