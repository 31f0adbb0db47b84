# Burgers with the 533-parameter network that the paper uses for Kuramoto-Sivashinsky.
name: burgers-large
problem: burgers
train:
  method: disc-opt
  channels: [2, 4, 6, 6, 4, 2, 1]
  width: 5
space:
  stages:
    - n_t: 8
      epochs: 5000
      learning_rate: 4e-3
      schedule: cosine
      clip_radius: 1e-4
      validate_every: 50
    - n_t: 64
      optimiser: levenberg-marquardt
      probes: 192
      epochs: 350
