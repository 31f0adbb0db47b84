# The best recipe found for Burgers with the paper's 57 parameters.
name: burgers-best
problem: burgers
seeds: 3
train:
  method: disc-opt
  optimiser: levenberg-marquardt
  probes: 96
space:
  stages:
    # Some starts end in a poor local minimum, which shows by epoch 120.
    - {epochs: 960, restart_every: 120, validate_every: 120}
    - {epochs: 150}
