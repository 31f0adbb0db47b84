name: kawahara
problem:
  equation: kawahara.py
  trajectories: {train: 16, validation: 8, test: 8}
train: {n_t: 4, epochs: 20, init: zero, substeps: 4, channels: [2, 2, 1], width: 5}
space:
  - method: [derivative, disc-opt]
    optimiser: levenberg-marquardt
  - method: opt-disc
