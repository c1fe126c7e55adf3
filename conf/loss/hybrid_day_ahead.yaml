# Limit prices depend on the forecast's level, which SPO+ alone neglects.
defaults: [hybrid, _self_]

epsilon: 0.5
