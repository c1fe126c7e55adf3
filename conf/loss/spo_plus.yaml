_target_: dfl.losses.SPOPlus
_partial_: true
