# @package baselines
lp2:
  _target_: dfl.policies.wind.lp.RollingLP
  window_days: 180
  refit_days: 1
  two_steps: true
