# @package baselines
gradient_boosting:
  _target_: dfl.policies.from_regressor
  regressor:
    _target_: sklearn.ensemble.HistGradientBoostingRegressor
