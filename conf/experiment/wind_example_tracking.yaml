# @package _global_
# Section 4.2 of Muñoz et al. (2023): the penalties change places every two months.
defaults: [wind_example_smooth, _self_]

name: wind_example_tracking

data:
  overlay:
    alternate_days: 60
  val_start: "2021-04-01"
  test_start: "2021-05-01"
  end: "2021-08-29"

policy:
  warm_up_days: 30

baselines:
  lp_1m: &lp
    _target_: dfl.policies.wind.lp.RollingLP
    features: forecast
    window_days: 30
  lp_2m: {<<: *lp, window_days: 60}
  lp_3m: {<<: *lp, window_days: 90}
  lp_4m: {<<: *lp, window_days: 120}
