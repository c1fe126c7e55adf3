# @package _global_
# Bid curves trained on profit through an optimization layer.
defaults:
  - override /problem: hydrogen_plant
  - override /policy: plant_layer
  - override /model: period_network
  - override /loss: regret

name: hydrogen_layer

data:
  features:
    _target_: datamodules.features.plant.PlantFeatures
