_target_: dfl.losses.FenchelYoung
_partial_: true
sigma: 0.3
samples: 4
