# What each training setting adds on Kuramoto-Sivashinsky. Epochs are set for equal training time.
name: ks-ablation
problem: ks
train:
  method: disc-opt
  n_t: 4
  init: zero
  learning_rate: 3e-3
  schedule: cosine
  epochs: 240
  validate_every: 80
space:
  - {}
  - {init: glorot}
  - {schedule: constant, learning_rate: 1e-3}
  - {n_t: 30}
  - {n_t: 30, cut_every: 4}
  - {stages: [{n_t: 1, epochs: 80}, {n_t: 4, epochs: 80}, {n_t: 15, epochs: 80}]}
  - {stages: [{method: derivative, epochs: 240}, {epochs: 160}]}
  - {weight_penalty: 1e-9}
  - {input_noise: 1e-3}
  - {physics: false, epochs: 180}
  - {channels: [2, 8, 8, 1], epochs: 280}
  - {substeps: 2, epochs: 120}
  - {optimiser: levenberg-marquardt, n_t: 1, epochs: 80}
  - {optimiser: levenberg-marquardt, n_t: 1, substeps: 2, epochs: 52}
  - {method: derivative, epochs: 720, validate_every: 240}
  - {method: derivative, optimiser: levenberg-marquardt}
  - {method: derivative, optimiser: levenberg-marquardt, substeps: 8}
  - {method: derivative, optimiser: levenberg-marquardt, snapshots: all, epochs: 56}
