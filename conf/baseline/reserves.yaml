# @package baselines
energy_alone:
  _target_: dfl.policies.price.reserves.EnergyAlone
single_product:
  _target_: dfl.policies.price.reserves.SingleProduct
last_week:
  _target_: dfl.policies.price.planning.GivenPrices
  feature: price_last_week
smoothed:
  _target_: dfl.policies.price.planning.GivenPrices
  feature: price_smoothed
