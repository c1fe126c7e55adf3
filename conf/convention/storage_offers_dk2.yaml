# @package _global_
# The setting of the theory: the output is known. See docs/storage-offers.md.
data:
  output_known_within: 0.0
