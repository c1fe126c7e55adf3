# @package baselines
forecast:
  _target_: dfl.policies.farm.baselines.ForecastOffer
  stops: false
plain_rule:
  _target_: dfl.policies.farm.baselines.ForecastOffer
  stops: true
mean_spread:
  _target_: dfl.policies.farm.baselines.MeanSpread
two_stage:
  _target_: dfl.policies.farm.baselines.TwoStageFarm
