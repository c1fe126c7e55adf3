market: sdac
seed: 0
start_from: null
output_dir: runs/markets
backtest:
  _target_: dfl.evaluation.walk.Walk
  refit_days: null
  window_days: null
  warm_start: true
data:
  _target_: datamodules.market.MarketData
  path: market.csv
  timezone: Europe/Berlin
  day_timezone: CET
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
    ida1_price: null
    ida2_price: null
    ida3_price: null
    day_ahead_volume: null
    ida1_volume: null
    ida2_volume: null
    ida3_volume: null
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
  gate_closure_hour: 12.0
  day_ahead_published_hour: 12.916667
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
    _target_: datamodules.features.stages.StageFeatures
    lags:
    - 1
    - 2
    - 7
    means:
    - 3
    - 14
baselines: {}
problem:
  _target_: dfl.problems.MarketSequence
  capacity_mwh: 2.0
  charge_mw: 1.0
  discharge_mw: 1.0
  charge_efficiency: 0.95
  discharge_efficiency: 0.95
  round_trip_efficiency: null
  min_soc: 0.0
  max_soc: 1.0
  initial_soc: 0.5
  terminal: carry
  wear_cost_per_mwh: 4.0
  fee_per_mwh: 0.0
  import_fee_per_mwh: 0.0
  max_cycles_per_day: null
  max_cycles_per_year: null
  cycle_toll_per_mwh: null
  availability: 1.0
  fade_per_year: 0.0
  commissioned: null
  markets:
  - day_ahead
  - ida1
  stages: {}
  max_volume_share: 0.1
  reserves: nordic
  activation: {}
  lot_mw: 0.1
  reserve_lot_mw: null
  bid_lead_minutes: 0
  bid_minutes: null
  market_rules:
    name: sdac
    title: Europe's coupled day-ahead auction
    rules:
    - name: timezone
      value: CET
      valid_from: unknown
      source: https://support.nordpoolgroup.com/support/solutions/articles/8000089251-excel-templates-how-to-fill-in-curve-orders
      checked: '2026-12-25'
      note: The delivery day and the gate are in Central European Time in every zone,
        Finland included.
    - name: currency
      value: EUR
      valid_from: unknown
      source: https://ote-cr.cz/en/short-term-markets/electricity/parameters-of-short-term-markets
      checked: '2026-12-25'
    - name: day_ahead.gate
      value: '12:00'
      valid_from: unknown
      source: https://support.nordpoolgroup.com/support/solutions/articles/8000121859-about-sdac-15-minute-member-test
      checked: '2026-12-25'
    - name: day_ahead.published
      value: '12:55'
      valid_from: unknown
      source: https://nordpoolgroup.com/en/the-power-market/Day-ahead-market
      checked: '2026-12-25'
      assumed: The page gives 12:45 or later, for hourly periods. That results come
        ten minutes later since October 2025 was read only in a third party's notice.
      note: This is the usual time, and a delayed auction can be over an hour later.
    - name: day_ahead.period_minutes
      value: 60
      valid_from: unknown
      source: https://support.nordpoolgroup.com/support/solutions/articles/8000089251-excel-templates-how-to-fill-in-curve-orders
      checked: '2026-12-25'
    - name: day_ahead.period_minutes
      value: 15
      valid_from: '2025-10-01'
      source: https://support.nordpoolgroup.com/support/solutions/articles/8000121859-about-sdac-15-minute-member-test
      checked: '2026-12-25'
      note: Orders for 30 and 60 minutes are still taken.
    - name: day_ahead.min_price
      value: -500.0
      valid_from: '2013-11-25'
      source: https://nordpoolgroup.com/en/message-center-container/newsroom/exchange-message-list/2013/Q4/No-592013---New-minimum-and-maximum-price-caps-from-25-November
      checked: '2026-12-25'
    - name: day_ahead.min_price
      value: -600.0
      valid_from: '2026-05-29'
      source: NEMO Committee, notice on the harmonised minimum clearing price for
        SDAC
      checked: '2026-12-25'
      assumed: It was read only in third parties' quotations of that source.
      note: It holds from the auction of 2026-05-28, which is for the next day.
    - name: day_ahead.max_price
      value: 3000.0
      valid_from: '2013-11-25'
      source: https://nordpoolgroup.com/en/message-center-container/newsroom/exchange-message-list/2013/Q4/No-592013---New-minimum-and-maximum-price-caps-from-25-November
      checked: '2026-12-25'
    - name: day_ahead.max_price
      value: 4000.0
      valid_from: '2022-05-11'
      source: https://www.bsp-southpool.com/news-item/harmonised-maximum-clearing-price-for-sdac-to-be-set-to-4-000-eur-mwh-from-10th-may.html
      checked: '2026-12-25'
      note: It holds from the auction of 2022-05-10, which is for the next day.
    - name: day_ahead.price_tick
      value: 0.01
      valid_from: unknown
      source: https://ote-cr.cz/en/short-term-markets/electricity/parameters-of-short-term-markets
      checked: '2026-12-25'
    - name: day_ahead.lot_mw
      value: 0.1
      valid_from: unknown
      source: https://ote-cr.cz/en/short-term-markets/electricity/parameters-of-short-term-markets
      checked: '2026-12-25'
    - name: day_ahead.max_curve_points
      value: 200
      valid_from: unknown
      source: https://support.nordpoolgroup.com/support/solutions/articles/8000089251-excel-templates-how-to-fill-in-curve-orders
      checked: '2026-12-25'
      note: This is Nord Pool's limit, and counts both price limits.
    - name: day_ahead.max_blocks
      value: 24
      valid_from: unknown
      source: Each exchange's product specifications
      checked: '2026-12-25'
      assumed: It could not be read in that source.
    - name: day_ahead.linked_blocks
      value: true
      valid_from: unknown
      source: https://nordpool.freshdesk.com/support/solutions/articles/8000089253-excel-templates-how-to-fill-in-exclusive-group-orders
      checked: '2026-12-25'
      assumed: The page allows one linked child for each block. It does not say that
        a buying parent may have a selling child.
    - name: day_ahead.max_linked_orders
      value: 3
      valid_from: unknown
      source: https://nordpool.freshdesk.com/support/solutions/articles/8000089253-excel-templates-how-to-fill-in-exclusive-group-orders
      checked: '2026-12-25'
      note: This is Nord Pool's limit for a portfolio. Its page does not say whether
        it counts groups or blocks.
    - name: ida1.gate
      value: '15:00'
      valid_from: '2024-06-14'
      source: https://support.nordpoolgroup.com/support/solutions/articles/8000111575-about-the-sidc-intraday-auctions-idas-
      checked: '2026-12-25'
      note: The three auctions began on 2024-06-13, which is taken to mean delivery
        from the next day.
    - name: ida1.published
      value: '15:20'
      valid_from: unknown
      source: https://bsp-southpool.com/intraday-auction-market
      checked: '2026-12-25'
      note: Each auction's final results usually come 20 minutes after its gate.
    - name: intraday.period_minutes
      value: 15
      valid_from: unknown
      source: https://support.nordpoolgroup.com/support/solutions/articles/8000111575-about-the-sidc-intraday-auctions-idas-
      checked: '2026-12-25'
      note: 'Some zones began with longer periods: 30 minutes in France, and 60 in
        Norway, Poland, Czechia and the Baltic states.'
    - name: intraday.min_price
      value: -9999.0
      valid_from: unknown
      source: https://ote-cr.cz/en/short-term-markets/electricity/parameters-of-short-term-markets
      checked: '2026-12-25'
    - name: intraday.max_price
      value: 9999.0
      valid_from: unknown
      source: https://ote-cr.cz/en/short-term-markets/electricity/parameters-of-short-term-markets
      checked: '2026-12-25'
    - name: intraday.price_tick
      value: 0.01
      valid_from: unknown
      source: https://ote-cr.cz/en/short-term-markets/electricity/parameters-of-short-term-markets
      checked: '2026-12-25'
    - name: intraday.lot_mw
      value: 0.1
      valid_from: unknown
      source: https://ote-cr.cz/en/short-term-markets/electricity/parameters-of-short-term-markets
      checked: '2026-12-25'
    - name: intraday.max_blocks
      value: 24
      valid_from: unknown
      source: https://support.nordpoolgroup.com/support/solutions/articles/8000111575-about-the-sidc-intraday-auctions-idas-
      checked: '2026-12-25'
      assumed: The page confirms exclusive groups, and leaves their size to the product
        specifications, which could not be read.
      note: Nord Pool and OTE take such groups in these auctions. Each exchange chooses
        its order types, so ask yours.
    - name: intraday.linked_blocks
      value: true
      valid_from: unknown
      source: https://support.nordpoolgroup.com/support/solutions/articles/8000111575-about-the-sidc-intraday-auctions-idas-
      checked: '2026-12-25'
      assumed: The page confirms linked blocks, as does OTE's. Neither says that a
        buying parent may have a selling child, or that a block in a group may be
        linked in these auctions.
      note: Nord Pool's general page on exclusive groups allows one child for each
        block, and three linked orders in groups for a portfolio.
    - name: forecasts.load_due
      value: '10:00'
      valid_from: unknown
      source: https://www.legislation.gov.uk/eur/2013/543/article/6/data.html
      checked: '2026-12-25'
      note: Regulation 543/2013 asks for it two hours before the day-ahead gate, and
        for updates after that.
    - name: forecasts.wind_and_solar_due
      value: '18:00'
      valid_from: unknown
      source: Regulation 543/2013, article 14(2)(d)
      checked: '2026-12-25'
      assumed: It was read only in a private copy of the regulation.
    overridden: []
policy:
  _target_: dfl.policies.sequence.learned.LearnedStages
  model:
    _target_: dfl.models.SequenceNet
    _partial_: true
    members: 1
    width: 4
    depth: 2
    dropout: 0.2
    input_dropout: 0.1
  loss:
    _target_: dfl.losses.Hybrid
    _partial_: true
    epsilon: 0.5
    cvar_weight: 0.0
  learning_rate: 0.003
  batch_days: 16
  averaging: 0.95
  patience: 8
  refit: true
  optimizer: null
  scheduler: null
model:
  _target_: dfl.models.SequenceNet
  _partial_: true
  members: 1
  width: 4
  depth: 2
  dropout: 0.2
  input_dropout: 0.1
loss:
  _target_: dfl.losses.Hybrid
  _partial_: true
  epsilon: 0.5
  cvar_weight: 0.0
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 3
logger:
  _target_: dfl.runner.training.loggers.Csv
name: battery_markets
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
