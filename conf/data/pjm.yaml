defaults: [base, _self_]

name: pjm
source:
  _target_: datamodules.sources.public.PublicData
  file: pjm_2011_2016.csv
  url: https://raw.githubusercontent.com/locuslab/e2e-model-learning/2bf43848ac26e25321fea7bfeddf2a24135aa192/battery_storage/storage_data.csv
  sha256: fa36a0c858ca049c3b1f0accec296810687695151807f45098c9ebee6b5d8dcf
  credit: PJM, compiled by Donti, Amos and Kolter. Its measured temperature stands in for a forecast
columns:
  time: datetime
  price: da_price
known_ahead: [load_forecast, temp_dca]
currency: $
holidays: US
val_start: "2015-01-01"
test_start: "2016-01-01"
