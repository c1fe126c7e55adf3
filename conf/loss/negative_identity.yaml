_target_: dfl.losses.NegativeIdentity
_partial_: true
project: true
