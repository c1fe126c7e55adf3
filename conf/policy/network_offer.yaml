_target_: dfl.policies.wind_network.NetworkOffer
model: ${model}
loss: ${loss}
learning_rate: 2.0e-3
batch_days: 8
averaging: 0.95
patience: 8
refit: true
