# @package baselines
yesterday:
  _target_: dfl.policies.price.planning.GivenPrices
  feature: price_yesterday
