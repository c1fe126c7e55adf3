# @package baselines
flat_price:
  _target_: dfl.policies.price.planning.FlatPrice
