# Section 6.1 of the SSIM optimisation paper. See docs/papers.md.
command: approximate
solver:
  name: ssim-l1
  coefficients: 18
  stability: 0
