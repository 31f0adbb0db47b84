# The paper's Kuramoto-Sivashinsky experiments, at their full budget: about three hours on two cores.
name: paper-ks
problem: ks
train:
  select: last
  batch_size: 8
  validate_every: 50
space:
  - method: none
    discretisation: finite-volume
  - method: none
    discretisation: spectral
    substeps: 1
  - method: derivative
    discretisation: finite-volume
    snapshots: all
    epochs: 1000
    batch_size: 128
  - method: opt-disc
    discretisation: finite-volume
    n_t: 24
    snapshots: 25
    clip_radius: 1e-2
    epochs: 1000
  - method: opt-disc
    discretisation: finite-volume
    n_t: 144
    snapshots: 145
    c: [0, 0.5, 1, 1.5, 2]
    clip_radius: 1e-2
    epochs: 100
  - method: disc-opt
    discretisation: spectral
    n_t: [1, 2, 4, 8, 15, 30, 60, 90, 100, 110, 120]
    snapshots: 121
    epochs: 5000
    score_at: [1000, 5000]
