# @package baselines
idle:
  _target_: dfl.policies.price.planning.IdleBattery
