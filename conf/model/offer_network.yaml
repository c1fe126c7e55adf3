_target_: dfl.models.OfferNetwork
_partial_: true
members: 4
hidden: [32]
dropout: 0.0
largest_tilt: 3.0
