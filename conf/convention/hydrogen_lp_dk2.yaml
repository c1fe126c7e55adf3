# @package _global_
# The conventions of Helgren et al. (2024) on their own data. See docs/hydrogen.md.
defaults: [hydrogen_layer_dk2, _self_]

problem:
  adjustment_prices: realized
policy:
  window_days: 360
  upper_price: 53.32
  fewest_domain_hours: 0
