# For any prescriptive forest.
space:
  policy.min_samples_leaf: {low: 2, high: 60, log: true}
  policy.max_features: {low: 2, high: 40, log: true}
