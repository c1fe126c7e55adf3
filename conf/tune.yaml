# What `dfl tune` reads beside train.yaml.
defaults:
  - _self_
  - search: learning

search:
  _target_: dfl.runner.search.Search
  trials: 30
  prune: true
