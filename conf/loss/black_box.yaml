_target_: dfl.losses.BlackBox
_partial_: true
step: 1.0
