# CSIM-ALM with the settings of section V-B. See docs/papers.md.
command: inpaint
solver:
  name: csim-alm
  dictionary: dct
  centre: false
  smoothness: 0
  synthesis_penalty: 0.4  # sigma1
  error_penalty: 2        # sigma2
  error_weight: 1         # gamma
  ratio: 4                # k2 / k1
  first_weight: 0.1       # xi
  decay: 0.95             # eta
  last_weight: 1e-4       # alpha min
  backtracking: 1.1       # beta
  project: false          # true adds the printed line 3, which switches CSIM off
  iterations: 50
  tolerance: 0
