defaults: [base, _self_]

name: de
source:
  _target_: datamodules.sources.public.PublicData
  file: de_2016_2017.csv
  url: https://raw.githubusercontent.com/jeslago/epftoolbox/a93dee7fd784993883374b211a021b706e80a433/forecasts/Forecasts_DE_DNN_LEAR_ensembles.csv
  sha256: 1577f8ae0851fb536e654b69608c94840a9813aa5776d04691dd5ec1a2a3ea13
  credit: German prices and forecasts from Lago, Marcjasz, De Schutter and Weron
columns:
  price: Real price
  price_forecast: DNN Ensemble
known_ahead: [DNN 1, DNN 2, DNN 3, DNN 4, LEAR 56, LEAR 84, LEAR 1092, LEAR 1456, LEAR Ensemble]
currency: €
holidays: DE
val_start: "2016-11-03"
test_start: "2017-01-02"
