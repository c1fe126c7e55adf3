defaults: [hybrid, _self_]

# The weight of Sang et al. (2022), for errors in log prices and SPO+ in money.
epsilon: 25
