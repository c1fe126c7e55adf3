# wandb sweep scripts/wandb_sweep.yaml, then wandb agent ID in the clone.
program: train.py
method: bayes
metric: {name: val/regret_per_day, goal: minimize}
parameters:
  policy.learning_rate: {distribution: log_uniform_values, min: 1.0e-4, max: 3.0e-2}
  loss.epsilon: {distribution: log_uniform_values, min: 0.003, max: 10.0}
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - experiment=battery
  - logger.mode=online
  - ${args_no_hyphens}
