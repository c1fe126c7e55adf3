defaults: [learned_prices, _self_]

batch_days: 32
averaging: 0.99
patience: 15
