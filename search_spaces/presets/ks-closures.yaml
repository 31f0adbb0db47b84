# Compares closures on Kuramoto-Sivashinsky with each other, and with finer grids.
name: ks-closures
problem: ks
train:
  substeps: 8
space:
  - {method: none, refine: [2, 4]}
  - {method: derivative, closure: eddy-viscosity}
  - {method: derivative, closure: polynomial, width: [5, 7, 9]}
  - {method: derivative, closure: polynomial, width: 9, form: source}
  - closure: polynomial
    width: 9
    stages:
      - {method: derivative}
      - {method: disc-opt, optimiser: levenberg-marquardt, n_t: [1, 4], epochs: 4, batch_size: 256, probes: 128, validate_every: 1}
  - {method: derivative, closure: cnn, optimiser: levenberg-marquardt, init: zero, epochs: 5, validate_every: 5}
