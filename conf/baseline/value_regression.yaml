# @package baselines
regression:
  _target_: dfl.policies.real_time.learned.LearnedValues
  model: ${model}
  loss:
    _target_: dfl.losses.MSE
    _partial_: true
  # It trains as the policy does, or as a network does by default if the policy is none.
  slices: ${oc.select:policy.slices,8}
  regression_steps: ${oc.select:policy.regression_steps,300}
  learning_rate: ${oc.select:policy.learning_rate,1.0e-3}
  batch_days: ${oc.select:policy.batch_days,8}
  averaging: ${oc.select:policy.averaging,0.98}
  patience: ${oc.select:policy.patience,8}
  refit: ${oc.select:policy.refit,true}
  optimizer: ${oc.select:optimizer,null}
  scheduler: ${oc.select:scheduler,null}
