defaults: [base, _self_]

name: dk1
source:
  _target_: datamodules.sources.public.PublicData
  file: dk1_2016_2017.csv
  url: null
  sha256: 2a4408917f66a85868bde81317f6262e19f9ccff014fb2936fdbf2a0eb86d0c2
  credit: assembled from Nord Pool's historical files, which may not be redistributed
timezone: Europe/Copenhagen
known_ahead: [dk2_forecast]
observed: [dk2_production]
forecast_of:
  dk2_forecast: dk2_production
farm_mw: 100
currency: €
holidays: DK
val_start: "2016-07-01"
test_start: "2017-01-01"
