_target_: dfl.losses.PerturbedOptimizer
_partial_: true
sigma: 0.3
samples: 4
