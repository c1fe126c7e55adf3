# @package baselines
price_forecast:
  _target_: dfl.policies.planning.GivenPrices
  feature: price_forecast
