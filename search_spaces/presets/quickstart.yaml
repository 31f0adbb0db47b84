# The paper's Kuramoto-Sivashinsky problem and its three methods, in a few minutes.
name: quickstart
problem:
  equation: ks
  trajectories: {train: 40, validation: 16, test: 32}
train:
  learning_rate: 3e-3
  schedule: cosine
space:
  - method: derivative
    epochs: 100
  - method: disc-opt
    n_t: [1, 4, 12]
    epochs: 100
  - method: opt-disc
    n_t: 4
    epochs: 10
