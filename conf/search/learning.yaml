# For any policy that is trained by gradient, under any loss.
space:
  policy.learning_rate: {low: 1.0e-4, high: 3.0e-2, log: true}
  policy.batch_days: [16, 32, 64, 128]
  policy.averaging: [0, 0.9, 0.95, 0.99]
