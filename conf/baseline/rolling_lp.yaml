# @package baselines
rolling_lp:
  _target_: dfl.policies.wind.lp.RollingLP
  features: paper
  window_days: 180
  refit_days: 1
