_target_: dfl.losses.PerturbationGradient
_partial_: true
step: 0.5
central: false
