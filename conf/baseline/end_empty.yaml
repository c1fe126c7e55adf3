# @package baselines
end_empty:
  _target_: dfl.policies.price.variants.EndEmpty
