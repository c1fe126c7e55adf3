# @package baselines
random_forest:
  _target_: dfl.policies.price.regression.ForestPrices
  scaling: ${oc.select:policy.scaling,asinh}
  trees: 100
