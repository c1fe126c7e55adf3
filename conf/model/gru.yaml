_target_: dfl.models.GRU
_partial_: true
members: 2
width: 32
depth: 1
dropout: 0.2
