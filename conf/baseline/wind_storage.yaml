# @package baselines
idle_storage:
  _target_: dfl.policies.storage_baselines.IdleStorage
two_stage:
  _target_: dfl.policies.storage_baselines.TwoStageStorage
