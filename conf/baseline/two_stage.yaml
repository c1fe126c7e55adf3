# @package baselines
two_stage:
  _target_: dfl.policies.wind.forecasts.TwoStage
