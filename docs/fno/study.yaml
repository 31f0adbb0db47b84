name: fno
problem: burgers
train:
  closure: fno.py
  form: flux
  method: disc-opt
  n_t: 8
  epochs: 4
  learning_rate: 1e-2
  schedule: cosine
space:
  options: {modes: [8, 32]}
