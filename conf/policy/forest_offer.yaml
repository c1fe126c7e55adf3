_target_: dfl.policies.wind.forest.ForestOffer
n_estimators: 200
max_features: null
min_samples_leaf: 10
max_depth: null
splitter: random
n_quantiles: 10
frontier: [0, 0.25, 0.5, 0.75, 1]
