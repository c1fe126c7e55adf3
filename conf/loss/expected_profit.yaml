_target_: dfl.losses.ExpectedProfit
_partial_: true
softness: 0.03
