# @package baselines
forecast:
  _target_: dfl.policies.wind_forecasts.ForecastOffer
  improve: true
