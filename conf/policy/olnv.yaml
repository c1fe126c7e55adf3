_target_: dfl.policies.wind.online.OnlineRule
features: scaled
penalty_weight: [0.5, 0.7, 0.9, 1.0]
learning_rate: [0.001, 0.003, 0.01, 0.03]
anchor: null
smoothing_mw: 0.0
warm_up_days: null
engine: scan
