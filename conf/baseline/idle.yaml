# @package baselines
idle:
  _target_: dfl.policies.planning.IdleBattery
