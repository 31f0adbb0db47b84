# The best recipe found for Kuramoto-Sivashinsky with the paper's 533 parameters.
name: ks-best
problem: ks
seeds: 3
train:
  substeps: 8
space:
  method: derivative
  optimiser: levenberg-marquardt
  init: zero
  snapshots: all
  batch_size: 2048
  epochs: 100
