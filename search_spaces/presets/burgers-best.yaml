# The best recipe found for Burgers within 57 parameters: a cubic flux in place of the scheme's.
name: burgers-best
problem: burgers
seeds: 3
train:
  method: disc-opt
  optimiser: levenberg-marquardt
  probes: 96
  closure: polynomial
  degree: 3
  width: 5
  physics: false
  validate_every: 5
space:
  stages: [{n_t: 4, epochs: 10}, {n_t: 64, epochs: 50}]
