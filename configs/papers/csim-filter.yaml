# The CSIM-optimal filter of the CSIM-ALM paper's Table I. See docs/papers.md.
command: denoise
solver:
  name: csim-filter
  taps: 6
  ratio: 4
  directions: 1
  keep_mean: false
