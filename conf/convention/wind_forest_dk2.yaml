# @package _global_
# Stratigakos et al. (2022) train on 2019 and test on the first four months of 2020.
data:
  end: "2020-05-01"
