# Searches method, N_t, c and the clip radius on Kuramoto-Sivashinsky, with TPE and ASHA.
name: ks-search
problem: ks
train:
  init: zero
  learning_rate: 3e-3
  schedule: cosine
  clip_radius: [null, {min: 1e-6, max: 1e-1, log: true}]
space:
  - method: derivative
    epochs: 180
  - method: disc-opt
    epochs: 90
    n_t: {min: 1, max: 120, log: true}
    c: {min: 0, max: 2}
  - method: opt-disc
    epochs: 27
    validate_every: 3
    n_t: {min: 2, max: 120, log: true}
    c: {min: 0, max: 2}
search: {algorithm: tpe, trials: 24, early_stopping: asha, time_budget: 25m}
