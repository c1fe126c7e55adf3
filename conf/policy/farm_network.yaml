_target_: dfl.policies.farm.network.FarmNetwork
model: ${model}
loss: ${loss}
shrinkage: 0.2
frontier: [0.0, 0.3, 0.8]
learning_rate: 1.0e-3
batch_days: 32
averaging: 0.95
patience: 6
refit: true
optimizer: ${oc.select:optimizer,null}
scheduler: ${oc.select:scheduler,null}
