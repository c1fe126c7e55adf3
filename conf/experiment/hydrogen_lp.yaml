# @package _global_
# The linear policies of Helgren et al. (2024), fitted exactly.
defaults:
  - override /problem: hydrogen_plant
  - override /policy: q_policies
  - override /model: null
  - override /loss: null

name: hydrogen_lp

data:
  features:
    _target_: datamodules.features.plant.PlantFeatures
