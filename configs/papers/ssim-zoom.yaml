# Section 6.2.2 of the SSIM optimisation paper. See docs/papers.md.
command: upscale
operator: {kind: downsample, factor: 4}
solver:
  name: ssim-tv
  algorithm: split-admm  # Algorithm IV
  stability: 0
  centring: image
  iterations: 200
