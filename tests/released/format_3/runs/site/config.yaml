market: null
seed: 0
start_from: null
output_dir: runs/site
backtest:
  _target_: dfl.evaluation.walk.Walk
  refit_days: null
  window_days: null
  warm_start: true
data:
  _target_: datamodules.market.MarketData
  path: market.csv
  timezone: Europe/Berlin
  day_timezone: null
  gate_timezone: null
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
  forecasts: []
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
  cells: null
  issue_time: null
  issue_delay_hours: 0
  currency: ''
  price_unit: null
  holidays: null
  gate_closure_hour: 12
  day_ahead_published_hour: null
  imbalance_delay_hours: 24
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
    _target_: datamodules.features.SiteFeatures
baselines: {}
problem:
  _target_: dfl.problems.Site
  capacity_mw: 100.0
  max_deviation: 0.1
  curtail: true
  premium_per_mwh: 0.0
  imbalance_slope: 0.0
  min_price: -600.0
  price_tick: 0.01
  lot_mw: null
  export_limit_mw: null
  import_limit_mw: 0.0
  imbalance_penalty_per_mwh: 15.0
  battery:
    capacity_mwh: 50.0
    charge_mw: 25.0
    discharge_mw: 25.0
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    round_trip_efficiency: null
    min_soc: 0.0
    max_soc: 1.0
    initial_soc: 0.5
    wear_cost_per_mwh: 4.0
    fee_per_mwh: 0.0
    import_fee_per_mwh: 0.0
policy:
  _target_: dfl.policies.site.network.SiteNetwork
  model:
    _target_: dfl.models.PeriodNetwork
    _partial_: true
    members: 1
    hidden:
    - 4
    dropout: 0.0
  loss:
    _target_: dfl.losses.profit.Regret
    _partial_: true
    cvar_weight: 0.0
  learning_rate: 0.005
  batch_days: 16
  averaging: 0.95
  patience: 6
  refit: true
  optimizer: null
  scheduler: null
model:
  _target_: dfl.models.PeriodNetwork
  _partial_: true
  members: 1
  hidden:
  - 4
  dropout: 0.0
loss:
  _target_: dfl.losses.profit.Regret
  _partial_: true
  cvar_weight: 0.0
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 3
logger:
  _target_: dfl.runner.training.loggers.Csv
name: farm_with_battery
data_sha256: befd5b4008a18e1975db5c798e71721616497d40c7490ef419a0acc22cb925c3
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
  run_folder: 3
