_target_: dfl.losses.ExpectedProfit
_partial_: true
softness: 0.03
cvar_weight: 0.0
