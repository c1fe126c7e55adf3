_target_: dfl.models.MLP
_partial_: true
members: 4
hidden: [256]
dropout: 0.2
