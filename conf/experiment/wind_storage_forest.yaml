# @package _global_
# Offers and robust decision rules for wind with storage, on a forest's scenarios.
defaults:
  - override /problem: wind_storage
  - override /policy: forest_rules
  - override /model: null
  - override /loss: null

name: wind_storage_forest

data:
  features:
    _target_: datamodules.features.plant.PlantFeatures

problem:
  settles_imbalance: true
