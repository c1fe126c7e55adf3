defaults: [base, _self_]

name: simulated
source:
  _target_: datamodules.sources.simulator.Simulator
  seed: 0
  days: 1095
  step_minutes: 60
known_ahead: [load_forecast, wind_forecast, solar_forecast]
farm_mw: 100
currency: €
