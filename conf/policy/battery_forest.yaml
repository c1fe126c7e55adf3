_target_: dfl.policies.price.forest.BatteryForest
n_estimators: 100
max_features: 30
min_samples_leaf: 3
max_depth: null
splitter: random
n_quantiles: 10
