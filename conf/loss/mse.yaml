_target_: dfl.losses.MSE
_partial_: true
