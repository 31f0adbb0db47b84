# Where paper-ks misses the paper: another seed, and variations that look for the cause.
name: paper-checks
problem: ks
seeds: [1]
train:
  method: opt-disc
  discretisation: finite-volume
  select: last
  batch_size: 8
  validate_every: 50
  clip_radius: 1e-2
space:
  - &short {n_t: 24, snapshots: 25, epochs: 1000}
  - &long {n_t: 144, snapshots: 145, epochs: 100, c: [0, 1, 1.5]}
  - {<<: *short, rtol: 1e-4}
  - {<<: *short, method: disc-opt, substeps: 4}
  # This is the derivative-fitted model of paper-ks, on the default storage.
  - <<: *short
    start_from: &fitted ../closure-studies/studies/paper-ks/trials/d07e7ea294af/model
  - {<<: *long, start_from: *fitted, c: [0, 0.5, 1, 1.5, 2]}
