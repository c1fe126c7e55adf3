# @package baselines
idle_storage:
  _target_: dfl.policies.wind_storage.baselines.IdleStorage
two_stage:
  _target_: dfl.policies.wind_storage.baselines.TwoStageStorage
