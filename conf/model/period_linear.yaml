defaults: [period_network, _self_]

members: 1
hidden: []
