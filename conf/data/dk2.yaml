defaults: [base, _self_]

name: dk2
source:
  _target_: datamodules.sources.public.PublicData
  file: dk2_2019_2020.csv
  url: https://raw.githubusercontent.com/emilhelgren/feature-driven-trading-of-wind-power-and-hydrogen/38cef3c6722b8ebfba69984ae3ab170987e1ec11/2020_data.csv
  sha256: 1fd1652a7ae2c685d2731d62422a63cdaeb60889757cf923265595f72fa57c62
  credit: ENTSO-E and Energinet, compiled by Helgren. Its price and production forecasts are synthetic
  first_hour: "2019-01-01 00:00"
columns:
  price: forward_RE
  price_forecast: forward_FC
  up_price: UP
  down_price: DW
  production: production_RE
  production_forecast: production_FC
known_ahead: [Offshore DK2, Offshore DK1, Onshore DK2, Onshore DK1]
farm_mw: 1
currency: €
holidays: DK
val_start: "2019-10-01"
test_start: "2020-01-01"
