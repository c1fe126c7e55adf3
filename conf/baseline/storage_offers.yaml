# @package baselines
plain_forecast:
  _target_: dfl.policies.offer_stacks.planned.ForecastStack
two_stage:
  _target_: dfl.policies.offer_stacks.planned.TwoStageStacks
