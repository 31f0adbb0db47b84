name: ginzburg-landau
problem:
  equation: ginzburg_landau.py
  trajectories: {train: 16, validation: 16, test: 32}
train: {substeps: 2}
space:
  - {method: none, refine: [2, 4]}
  - {method: derivative, closure: polynomial, degree: 3, width: [3, 5]}
