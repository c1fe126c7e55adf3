# For experiment=battery with its own loss and model.
defaults: [learning, _self_]

space:
  loss.epsilon: {low: 0.003, high: 10.0, log: true}
  model.dropout: {low: 0.0, high: 0.5}
  model.hidden: [[50], [50, 50], [100, 100]]
