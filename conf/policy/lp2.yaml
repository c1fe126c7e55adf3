defaults: [rolling_lp, _self_]

two_steps: true
