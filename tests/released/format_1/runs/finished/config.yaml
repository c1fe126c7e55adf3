seed: 0
output_dir: finished
backtest:
  _target_: dfl.evaluation.walk.Walk
  refit_days: null
  window_days: null
  warm_start: true
data:
  _target_: datamodules.market.MarketData
  path: null
  timezone: null
  columns:
    time: null
    price: null
    up_price: null
    down_price: null
    production: null
    production_forecast: null
    price_forecast: null
  known_ahead:
  - load_forecast
  - wind_forecast
  - solar_forecast
  observed: []
  step: null
  where: null
  file_timezone: null
  date_order: null
  decimal: null
  stamps: null
  duplicates: error
  missing: []
  encoding: null
  currency: €
  holidays: null
  gate_closure_hour: 12
  imbalance_delay_hours: 0
  fill_limit_hours: 48
  regulation_faults: error
  output_known_within: null
  clip_prices_at: null
  farm_mw: 100
  forecast_of: null
  start: null
  end: null
  val_start: null
  test_start: null
  split: chronological
  split_seed: 0
  drop_days_above: null
  name: simulated
  source:
    _target_: datamodules.simulator.Simulator
    seed: 0
    days: 40
    step_minutes: 60
  features:
    _target_: datamodules.features.PriceFeatures
    lags:
    - 1
    - 2
    - 7
    means:
    - 3
    - 14
baselines:
  yesterday:
    _target_: dfl.policies.planning.GivenPrices
    feature: price_yesterday
  ridge:
    _target_: dfl.policies.regression_prices.RidgePrices
    scaling: asinh
  price_forecast:
    _target_: dfl.policies.planning.GivenPrices
    feature: price_forecast
problem:
  _target_: dfl.problems.Battery
  capacity_mwh: 1.0
  charge_mw: 0.5
  discharge_mw: 0.5
  charge_efficiency: 0.9
  discharge_efficiency: 0.92
  min_soc: 0.2
  max_soc: 0.95
  initial_soc: 0.5
  terminal: initial
  wear_cost_per_mwh: 0.0
  max_cycles_per_day: null
  solver: dp
policy:
  _target_: dfl.policies.learned_prices.LearnedPrices
  model:
    _target_: dfl.models.linear.Linear
    _partial_: true
    members: 1
    ridge: null
  loss:
    _target_: dfl.losses.MSE
    _partial_: true
  scaling: asinh
  correct_forecast: true
  learning_rate: 0.003
  batch_days: 64
  averaging: 0.95
  patience: 10
  refit: true
model:
  _target_: dfl.models.linear.Linear
  _partial_: true
  members: 1
  ridge: null
loss:
  _target_: dfl.losses.MSE
  _partial_: true
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 3
logger:
  _target_: dfl.reporting.tracking.Csv
name: battery
data_sha256: b550a0395136b06dbeab5266771c627b20122a20e8c4955689f69530dad827de
versions:
  python: 3.11.7
  dfl-energy: 0.1.0
  torch: 2.13.0+cpu
  lightning: 2.6.6
  numpy: 2.4.6
  pandas: 3.1.2
  numba: 0.68.1
  cvxpy: 1.9.4
  highspy: 1.16.1
