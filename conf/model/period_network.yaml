_target_: dfl.models.PeriodNetwork
_partial_: true
members: 4
hidden: [32]
dropout: 0.0
