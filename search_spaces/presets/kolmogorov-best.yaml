# The best recipe found for 2-D turbulence, beside Smagorinsky's closure and a finer grid.
name: kolmogorov-best
problem: kolmogorov
space:
  - {method: none, refine: 2}

  # Fitted to derivatives, Smagorinsky's constant is too large. Long windows give it its best.
  - method: disc-opt
    closure: eddy-viscosity
    optimiser: levenberg-marquardt
    n_t: 33
    epochs: 2
    batch_size: 4
    probes: 4
    validate_every: 1

  # A linear stencil on the small scales, which is a learned spectral viscosity.
  - {method: derivative, closure: polynomial, degree: 1, width: 5}

  - strain: true
    schedule: cosine
    stages:
      - {method: derivative, epochs: 30, batch_size: 4, learning_rate: 1e-2, validate_every: 30}
      - {method: disc-opt, n_t: 2, epochs: 3, batch_size: 1, learning_rate: 5e-3, validate_every: 3}
      - {method: disc-opt, n_t: 10, epochs: 3, batch_size: 1, learning_rate: 2e-3, validate_every: 1}
