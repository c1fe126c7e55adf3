# @package _global_
# Day-ahead battery arbitrage, as we recommend it.
name: battery

data:
  features:
    _target_: datamodules.features.price.PriceFeatures
    lags: [1, 2, 7]
    means: [3, 14]
