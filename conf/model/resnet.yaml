_target_: dfl.models.ResNet
_partial_: true
members: 4
hidden: [50, 50]
dropout: 0.2
ridge: null
