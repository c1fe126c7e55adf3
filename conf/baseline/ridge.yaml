# @package baselines
ridge:
  _target_: dfl.policies.price.regression.RidgePrices
  scaling: ${oc.select:policy.scaling,asinh}
