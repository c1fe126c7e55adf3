# @package baselines
day_ahead_values:
  _target_: dfl.policies.real_time.baselines.DayAheadValues
  slices: ${oc.select:policy.slices,8}
two_stage:
  _target_: dfl.policies.real_time.baselines.Replanning
  slices: ${oc.select:policy.slices,8}
thresholds:
  _target_: dfl.policies.real_time.baselines.Thresholds
