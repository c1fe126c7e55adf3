defaults: [base, _self_]

name: ercot
source:
  _target_: datamodules.sources.public.PublicFiles
  files:
    - _target_: datamodules.sources.public.PublicData
      file: ercot_da_prices.parquet
      url: https://raw.githubusercontent.com/aymanazeem/Ercot-Battery-Arbitrage/27a91bc3ccecdd719f3fb95b953251a83502a959/data/processed/da_prices.parquet
      sha256: b82a7e7dd68c77485e45fe9486b5ec9c384da2dcea4e86b601da6741225239ab
      credit: ERCOT, through gridstatus.io
    - _target_: datamodules.sources.public.PublicData
      file: ercot_rt_prices.parquet
      url: https://raw.githubusercontent.com/aymanazeem/Ercot-Battery-Arbitrage/27a91bc3ccecdd719f3fb95b953251a83502a959/data/processed/rt_prices.parquet
      sha256: 3069143099451e40d428824d0a6f71e61c0ec3c8ceb8fb483c98db87bc307dce
      credit: ERCOT, through gridstatus.io
    - _target_: datamodules.sources.public.PublicData
      file: ercot_load.parquet
      url: https://raw.githubusercontent.com/aymanazeem/Ercot-Battery-Arbitrage/27a91bc3ccecdd719f3fb95b953251a83502a959/data/processed/load.parquet
      sha256: 7874e9f6ff54c647aa76cb4861c13cbdc3994f8758fb4fd82f21d4c80b5cbf20
      credit: ERCOT, through gridstatus.io
timezone: America/Chicago
columns:
  price: ercot_da_prices:price_usd_per_mwh
  real_time_price: ercot_rt_prices:price_usd_per_mwh
known_ahead: [da_demand_forecast_mw]
currency: $
gate_closure_hour: 10
day_ahead_published_hour: 13.5
val_start: "2024-10-01"
test_start: "2025-01-01"
end: "2025-11-30"
