# The paper's three methods on Kuramoto-Sivashinsky, on equal terms, in a few minutes.
name: quickstart
problem:
  equation: ks
  trajectories: {train: 32, validation: 16, test: 32}
train:
  optimiser: adam
  learning_rate: 3e-3
  schedule: cosine
  batch_size: 8
  init: zero
  substeps: 2
# The epochs give each trial about the same training time, and four validations.
space:
  - method: derivative
    epochs: 180
    validate_every: 45
  - method: disc-opt
    n_t: [1, 4, 30, 120]
    epochs: 40
    validate_every: 10
  - method: opt-disc
    n_t: [1, 30]
    epochs: 20
    validate_every: 5
