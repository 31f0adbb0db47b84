# Compares closures of up to 57 parameters on Burgers with each other, and with finer grids.
name: burgers-closures
problem: burgers
train:
  substeps: 1
  probes: 96
  validate_every: 5
space:
  # What one would otherwise do: a finer grid with steps to match, or Smagorinsky's closure.
  - {method: none, refine: 2, substeps: 2}
  - {method: none, refine: 4, substeps: 4}
  - {method: none, refine: 8, substeps: 8}
  - {method: disc-opt, closure: eddy-viscosity, optimiser: levenberg-marquardt, epochs: 20}

  # Least squares, which the shocks defeat.
  - {method: derivative, closure: [eddy-viscosity, polynomial], degree: 3, width: 5, substeps: 4}

  # A cubic flux, added to the scheme's own or in its place.
  - method: disc-opt
    optimiser: levenberg-marquardt
    closure: polynomial
    degree: 3
    width: 5
    physics: [true, false]
    stages: [{n_t: 4, epochs: 10}, {n_t: 64, epochs: 50}]

  # The paper's network, and a deeper, narrower one. Each takes the best of several starts.
  - &network
    method: disc-opt
    optimiser: levenberg-marquardt
    channels: [2, 2, 1]
    width: 9
    stages: [{epochs: 720, restart_every: 120, validate_every: 120}, {epochs: 150}]
  - {<<: *network, channels: [2, 3, 2, 1], width: 3}
