# @package baselines
price_forecast:
  _target_: dfl.policies.price.planning.GivenPrices
  feature: price_forecast
