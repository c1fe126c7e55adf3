_target_: dfl.losses.profit.Regret
_partial_: true
