_target_: dfl.losses.profit.Regret
_partial_: true
cvar_weight: 0.0
