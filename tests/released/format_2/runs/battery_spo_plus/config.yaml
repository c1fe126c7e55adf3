seed: 0
start_from: null
output_dir: runs/battery_spo_plus
backtest:
  _target_: dfl.evaluation.walk.Walk
  refit_days: null
  window_days: null
  warm_start: true
data:
  _target_: datamodules.market.MarketData
  path: market.csv
  timezone: Europe/Berlin
  columns:
    time: null
    price: null
    real_time_price: null
    up_price: null
    down_price: null
    imbalance_price: null
    production: null
    production_forecast: null
    production_low: null
    production_high: null
    price_forecast: null
    charge_limit: null
    discharge_limit: null
  known_ahead: []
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
  separator: null
  currency: ''
  price_unit: null
  holidays: null
  gate_closure_hour: 12
  day_ahead_published_hour: null
  imbalance_delay_hours: 0
  fill_limit_hours: 48
  regulation_faults: error
  output_known_within: null
  clip_prices_at: null
  farm_mw: null
  production_unit: null
  forecast_of: null
  start: null
  end: '2021-01-24'
  val_start: '2021-01-18'
  test_start: '2021-01-22'
  split: chronological
  split_seed: 0
  drop_days_above: null
  other_markets: null
  name: file
  source:
    _target_: datamodules.sources.files.Files
    path: market.csv
  features:
    _target_: datamodules.features.price.PriceFeatures
    lags:
    - 1
    - 2
    - 7
    means:
    - 3
    - 14
baselines: {}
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
  round_trip_efficiency: null
  fee_per_mwh: 0.0
  import_fee_per_mwh: 0.0
  orders: null
  max_blocks: 24
  linked_blocks: false
  lot_mw: null
  min_price: -500.0
  max_price: 4000.0
  price_tick: 0.01
policy:
  _target_: dfl.policies.price.learned.LearnedPrices
  model:
    _target_: dfl.models.ResNet
    _partial_: true
    members: 1
    hidden:
    - 4
    dropout: 0.2
    ridge: null
  loss:
    _target_: dfl.losses.SPOPlus
    _partial_: true
    cvar_weight: 0.0
  scaling: asinh
  correct_forecast: true
  learning_rate: 0.003
  batch_days: 64
  averaging: 0.95
  patience: 10
  refit: true
  optimizer: null
  scheduler: null
model:
  _target_: dfl.models.ResNet
  _partial_: true
  members: 1
  hidden:
  - 4
  dropout: 0.2
  ridge: null
loss:
  _target_: dfl.losses.SPOPlus
  _partial_: true
  cvar_weight: 0.0
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 3
logger:
  _target_: dfl.runner.loggers.Csv
name: battery
data_sha256: c046d91524d64475e65e54b68b871094bbfafa0b6f1271c68596324b70dc9028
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
  run_folder: 2
