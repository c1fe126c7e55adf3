_target_: dfl.policies.farm.forest.FarmForest
n_estimators: 50
min_samples_leaf: 400
max_features: null
max_depth: null
