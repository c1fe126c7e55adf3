_target_: dfl.models.PlainLinear
_partial_: true
members: 1
