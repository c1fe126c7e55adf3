# Forecast-then-optimize with any scikit-learn regressor.
_target_: dfl.policies.from_regressor
regressor:
  _target_: sklearn.ensemble.HistGradientBoostingRegressor
