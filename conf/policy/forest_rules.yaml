_target_: dfl.policies.wind_storage.scenarios.ForestRules
scenarios: errors
n_estimators: 50
max_features: null
min_samples_leaf: 3
max_depth: null
splitter: random
n_quantiles: 10
