_target_: dfl.policies.storage_network.NetworkRules
model: ${model}
loss: ${loss}
learning_rate: 1.0e-2
batch_days: 16
averaging: 0.95
patience: 10
refit: true
