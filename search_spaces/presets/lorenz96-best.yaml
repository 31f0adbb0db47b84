# The best recipe found for the two-scale Lorenz 96 system, beside its classical closures.
name: lorenz96-best
problem: lorenz96
space:
  # Polynomials by least squares: linear and quartic in X, and quartic in five neighbours.
  - {method: derivative, closure: polynomial, width: 1, degree: [1, 4]}
  - {method: derivative, closure: polynomial, width: 5, degree: 4}

  - channels: [2, 24, 24, 24, 1]
    width: 3
    init: zero
    schedule: cosine
    stages:
      - {method: derivative, epochs: 60, batch_size: 64, learning_rate: 5e-3, validate_every: 60}
      - {method: disc-opt, n_t: 8, epochs: 20, batch_size: 16, validate_every: 4}
