defaults: [olnv, _self_]

features: paper
penalty_weight: 0.7
learning_rate: 0.001
anchor: [1, 1]
