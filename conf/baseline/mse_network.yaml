# @package baselines
mse_network:
  _target_: dfl.policies.wind_network.NetworkOffer
  model: ${model}
  loss:
    _target_: dfl.losses.MSE
    _partial_: true
  learning_rate: ${policy.learning_rate}
  batch_days: ${policy.batch_days}
  averaging: ${policy.averaging}
  patience: ${policy.patience}
  refit: ${policy.refit}
