# The best recipe found for Burgers with the paper's 57 parameters.
name: burgers-best
problem: burgers
seeds: 3
space:
  method: disc-opt
  optimiser: levenberg-marquardt
  probes: 96
  epochs: 250
