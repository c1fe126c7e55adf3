# @package baselines
forecast:
  _target_: dfl.policies.wind.forecasts.ForecastOffer
  improve: true
