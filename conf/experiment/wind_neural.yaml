# @package _global_
# Wind offers by a network trained on the newsvendor loss.
defaults:
  - /baseline@baselines: [two_stage, mse_network]
  - override /problem: wind_offer
  - override /policy: network_offer
  - override /model: offer_network
  - override /loss: newsvendor

name: wind_neural

data:
  features:
    _target_: datamodules.features.wind.WindFeatures
    forecast_of: ${data.forecast_of}
