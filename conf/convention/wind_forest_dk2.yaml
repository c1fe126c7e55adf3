# @package _global_
# Stratigakos et al. (2022) train on 2019 and test on the first four months of 2020.
data:
  end: ${if_after:"2020-05-01",${data.test_start}}

convention: >-
  on dk2, a test that starts before May 2020 ends with April, as in Stratigakos et al. (2022), unless
  data.end says otherwise.
