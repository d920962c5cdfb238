# Section 6.2.1 of the SSIM optimisation paper. See docs/papers.md.
command: denoise
solver:
  name: ssim-tv
  algorithm: admm  # Algorithm III
  form: constrained
  bound: 0.03815   # a total variation of 2500 at 256x256
  stability: 0
  centring: image
  iterations: 200
