# @package _global_
# Helgren et al. (2024) clip negative prices, and results on their data compare only if we do.
data:
  clip_prices_at: 0
