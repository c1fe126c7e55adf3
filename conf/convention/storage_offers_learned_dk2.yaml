# @package _global_
defaults: [storage_offers_dk2, _self_]

policy:
  error: 0.0
