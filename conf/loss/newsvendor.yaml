_target_: dfl.losses.Newsvendor
_partial_: true
penalty_weight: 1.0
anchor: [1, 1]
smoothing_mw: 0.0
cvar_weight: 0.0
