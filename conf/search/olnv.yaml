space:
  policy.learning_rate: {low: 1.0e-4, high: 0.1, log: true}
  policy.penalty_weight: {low: 0.0, high: 1.0}
