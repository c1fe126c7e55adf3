_target_: dfl.policies.wind.forecasts.ForecastOffer
improve: true
