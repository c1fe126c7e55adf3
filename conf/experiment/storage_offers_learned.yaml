# @package _global_
# Hour-ahead offer stacks trained on profit through the storage.
defaults:
  - override /problem: storage_offers
  - override /policy: learned_stacks
  - override /model: period_network
  - override /loss: regret

name: storage_offers_learned

data:
  features:
    _target_: datamodules.features.spot.SpotFeatures
