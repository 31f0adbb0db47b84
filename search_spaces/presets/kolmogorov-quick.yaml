# 2-D turbulence in a few minutes: kolmogorov-best, with fewer trajectories and epochs.
name: kolmogorov-quick
problem:
  equation: kolmogorov
  trajectories: {train: 3, validation: 3, test: 6}
space:
  - {method: none, refine: 2}

  - method: disc-opt
    closure: eddy-viscosity
    optimiser: levenberg-marquardt
    n_t: 33
    epochs: 1
    batch_size: 3
    probes: 3

  - strain: true
    schedule: cosine
    stages:
      - {method: derivative, epochs: 30, batch_size: 4, learning_rate: 1e-2, validate_every: 30}
      - {method: disc-opt, n_t: 2, epochs: 2, batch_size: 1, learning_rate: 5e-3}
