_target_: dfl.policies.hydrogen.lp.QPolicies
architecture: HA+PD
features: AF
window_days: null
retrain_days: null
upper_price: null
fewest_domain_hours: null
monotone: false
