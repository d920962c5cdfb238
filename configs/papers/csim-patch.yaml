# Algorithm 1 of the CSIM inpainting paper, as in its section V-A. See docs/papers.md.
command: inpaint
solver:
  name: csim-patch
  dictionary: dct
  overcomplete: true
  centre: true       # false is as printed, and fails unless most pixels are known
  smoothness: 0
  penalty: 2         # sigma
  ratio: 1.1         # rho
  first_weight: 0.2  # zeta
  decay: 0.8         # mu
  last_weight: 1e-4  # alpha min
  iterations: 50
  tolerance: 0
