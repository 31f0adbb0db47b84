# Compares closures on Kuramoto-Sivashinsky with each other, and with finer grids.
name: ks-closures
problem: ks
train:
  substeps: 8
space:
  # What one would otherwise do: a finer grid, or Smagorinsky's closure.
  - {method: none, refine: [1, 2, 4], substeps: [2, 8]}
  - {method: none, refine: [1, 2, 4], discretisation: finite-volume}
  - {method: derivative, closure: eddy-viscosity}

  # Stencils, fitted by least squares.
  - {method: derivative, closure: polynomial, width: [5, 7, 9]}
  - {method: derivative, closure: polynomial, width: 9, form: source}
  - {method: derivative, closure: polynomial, width: 9, degree: 1}

  # The widest of them, then refined through the solver.
  - closure: polynomial
    width: 9
    substeps: [4, 8]
    stages:
      - method: derivative
      - method: disc-opt
        optimiser: levenberg-marquardt
        n_t: [1, 4, 16]
        epochs: 6
        batch_size: 256
        probes: 128
        validate_every: 1

  # The paper's network, by the best recipe found for it.
  - method: derivative
    closure: cnn
    optimiser: levenberg-marquardt
    init: zero
    snapshots: all
    batch_size: 2048
    epochs: 100
