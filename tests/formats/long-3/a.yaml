version: 1
job: job-f0b1f032bb92
support:
  kind: grid
  axes:
  - {start: 0.0, stop: 31.0, points: 32}
  - {start: 0.0, stop: 31.0, points: 32}
cost: squared
gamma: 2.0
method: sinkhorn
tolerance: 0.0001
max_rounds: 10000
seed: 0
debias: false
agent:
  name: a
  measure: {kind: image, path: a.npy}
