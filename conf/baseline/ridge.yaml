# @package baselines
ridge:
  _target_: dfl.policies.regression_prices.RidgePrices
  scaling: ${oc.select:policy.scaling,asinh}
