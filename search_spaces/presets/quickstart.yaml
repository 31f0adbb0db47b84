# The paper's Kuramoto-Sivashinsky problem and its three methods, in a few minutes.
name: quickstart
problem:
  equation: ks
  trajectories: {train: 32, validation: 16, test: 32}
train:
  init: zero
  learning_rate: 3e-3
  schedule: cosine
space:
  - method: derivative
    optimiser: levenberg-marquardt
    epochs: 70
  - method: disc-opt
    n_t: [1, 4, 12]
    epochs: 80
  - method: opt-disc
    n_t: 4
    rtol: 1e-4
    epochs: 16
    validate_every: 4
