# The paper's Burgers experiment, at its full budget.
name: paper-burgers
problem: burgers
train:
  select: last
  validate_every: 100
space:
  - method: none
  - method: derivative
    epochs: 10000
    batch_size: 64
  - method: [disc-opt, opt-disc]
    n_t: 64
    epochs: 20000
    batch_size: 8
