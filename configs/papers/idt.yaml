# Algorithm 2 as in section III-A: one threshold for the whole image. See docs/papers.md.
command: denoise-impulse
solver:
  name: idt
  iterations: 60      # K
  signal_first: 300   # beta1; the printed one, the largest coefficient, is far too high
  signal_last: 2
  noise_first: 255    # beta2
  noise_last: 8
  smoothing: 0.55     # sigma; the paper takes 0.4 at low densities
  caution: 0
