# @package baselines
single_schedule:
  _target_: dfl.policies.price.variants.SingleSchedule
