_target_: dfl.models.SequenceNet
_partial_: true
members: 4
width: 32
depth: 2
dropout: 0.2
input_dropout: 0.1
