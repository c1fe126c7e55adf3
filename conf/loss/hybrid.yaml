_target_: dfl.losses.Hybrid
_partial_: true
epsilon: 0.1
cvar_weight: 0.0
