# The three methods on equal terms, on both forms of Kuramoto-Sivashinsky: about an hour.
name: ks-fair
problem: ks
seeds: 3
train:
  discretisation: [spectral, finite-volume]
  snapshots: 121
  substeps: 4
  init: zero
  learning_rate: 3e-3
  schedule: cosine
  n_t: 24
  epochs: 180
space:
  - method: derivative
    epochs: 1800
  - method: disc-opt
  - method: opt-disc
    rtol: [1e-3, 1e-4]
