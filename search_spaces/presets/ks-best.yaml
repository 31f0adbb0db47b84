# The best recipe found for Kuramoto-Sivashinsky: a quadratic flux of 54 terms.
name: ks-best
problem: ks
seeds: 3
train:
  closure: polynomial
  width: 9
  substeps: 8
  snapshots: all
space:
  stages:
    - method: derivative
    - method: disc-opt
      optimiser: levenberg-marquardt
      n_t: 16
      epochs: 6
      batch_size: 256
      probes: 256
      validate_every: 1
