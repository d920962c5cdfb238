# Section 6.2.3 of the SSIM optimisation paper. See docs/papers.md.
command: deblur
operator: {kind: blur, kernel: "gaussian:5"}
solver:
  name: ssim-tv
  algorithm: split-admm  # Algorithm IV
  stability: 0
  centring: image
  iterations: 200
