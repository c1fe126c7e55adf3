# @package _global_
# Helgren et al. (2024) clip negative prices, and results on their data compare only if we do.
data:
  clip_prices_at: 0

convention: on dk2, prices are treated as by Helgren et al. (2024), with data.clip_prices_at=${data.clip_prices_at}.
