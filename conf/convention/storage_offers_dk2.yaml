# @package _global_
# The setting of the theory: the output is known. See docs/storage-offers.md.
data:
  output_known_within: 0.0

convention: on dk2, the set-up follows Yang et al. (2016), with data.output_known_within=${data.output_known_within}.
