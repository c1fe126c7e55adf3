_target_: dfl.losses.SPOPlus
_partial_: true
cvar_weight: 0.0
