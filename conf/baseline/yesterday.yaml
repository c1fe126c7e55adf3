# @package baselines
yesterday:
  _target_: dfl.policies.planning.GivenPrices
  feature: price_yesterday
