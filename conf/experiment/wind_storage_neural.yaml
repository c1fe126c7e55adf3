# @package _global_
# Offers and decision rules for wind with storage, trained through the storage.
defaults:
  - override /problem: wind_storage
  - override /policy: network_rules
  - override /model: period_network
  - override /loss: regret

name: wind_storage_neural

data:
  features:
    _target_: datamodules.features.plant.PlantFeatures

problem:
  settles_imbalance: true
