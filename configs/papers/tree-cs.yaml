# Algorithm 2 with a fixed step. The paper gives no values; see docs/papers.md.
command: cs-recover
solver:
  name: tssp
  wavelet: db4
  levels: 4           # S
  step: 1.9           # tau
  first_penalty: 300
  penalty: 2          # lambda
  roots: 0.6          # p
  prune: 20           # epsilon
  iterations: 500     # 100 for each of the five solves
