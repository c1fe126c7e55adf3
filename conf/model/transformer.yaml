_target_: dfl.models.Transformer
_partial_: true
members: 2
width: 32
depth: 2
heads: 4
dropout: 0.1
