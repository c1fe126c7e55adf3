# @package baselines
plain_forecast:
  _target_: dfl.policies.planned_stacks.ForecastStack
two_stage:
  _target_: dfl.policies.planned_stacks.TwoStageStacks
