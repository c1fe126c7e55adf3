# @package baselines
random_forest:
  _target_: dfl.policies.regression_prices.ForestPrices
  scaling: ${oc.select:policy.scaling,asinh}
  trees: 100
