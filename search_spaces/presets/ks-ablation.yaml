# What each training setting adds on Kuramoto-Sivashinsky. Epochs are set for equal training time.
name: ks-ablation
problem: ks
train:
  method: disc-opt
  n_t: 4
  init: zero
  learning_rate: 3e-3
  schedule: cosine
  epochs: 150
  validate_every: 50
space:
  - {}
  - {init: glorot}
  - {schedule: constant, learning_rate: 1e-3}
  - {n_t: 30}
  - {n_t: 30, cut_every: 4}
  - {stages: [{n_t: 1, epochs: 50}, {n_t: 4, epochs: 50}, {n_t: 15, epochs: 50}]}
  - {stages: [{method: derivative, epochs: 160, validate_every: 160}, {epochs: 100}]}
  - {weight_penalty: 1e-9}
  - {input_noise: 1e-3}
  - {physics: false, epochs: 110}
  - {channels: [2, 8, 8, 1], epochs: 170}
  - {substeps: 2, epochs: 75}
  - {method: derivative, epochs: 480, validate_every: 160}
  - {method: derivative, optimiser: levenberg-marquardt, epochs: 80, validate_every: 40}
  - {optimiser: levenberg-marquardt, n_t: 1, epochs: 45, validate_every: 15}
  - {optimiser: levenberg-marquardt, n_t: 1, substeps: 2, epochs: 24, validate_every: 12}
