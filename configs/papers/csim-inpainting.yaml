# Algorithm 2 as in section V-B. See docs/papers.md.
command: inpaint
solver:
  name: csim-curvelet   # or csim-dct
  iterations: 40
  variance_weight: 1.1  # rho
  # The paper starts alpha at 0.2 of the largest coefficient, and multiplies it by 0.8 each time.
  # These are its ends for a mid-grey 256x256 image with 30 % known.
  first_penalty: 2000
  last_penalty: 0.33
