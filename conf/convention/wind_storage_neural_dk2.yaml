# @package _global_
defaults: [wind_forest_dk2]
