# @package baselines
flat_price:
  _target_: dfl.policies.planning.FlatPrice
