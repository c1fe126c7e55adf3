# @package _global_
# Hour-ahead offers by gOffer, the competitive rule of Yang et al. (2016).
defaults:
  - override /problem: storage_offers
  - override /policy: competitive
  - override /model: null
  - override /loss: null

name: storage_offers

data:
  features:
    _target_: datamodules.features.spot.SpotFeatures
