# @package _global_
# The conventions of Helgren et al. (2024) on their own data. See docs/hydrogen.md.
defaults: [hydrogen_layer_dk2, _self_]

problem:
  adjustment_prices: realized
policy:
  window_days: 360
  upper_price: 53.32
  fewest_domain_hours: 0

convention: >-
  on dk2, the set-up follows Helgren et al. (2024), with data.clip_prices_at=${data.clip_prices_at},
  problem.adjustment_prices=${problem.adjustment_prices}, policy.window_days=${policy.window_days},
  policy.fewest_domain_hours=${policy.fewest_domain_hours} and policy.upper_price=${policy.upper_price}.
  They took their upper price from both years, so from the test year too.
