_target_: dfl.losses.Listwise
_partial_: true
solve_share: 0.1
size: 1024
temperature: 0.3
