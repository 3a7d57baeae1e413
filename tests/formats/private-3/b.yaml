version: 1
job: job-41eeff80cae2
support:
  kind: grid
  axes:
  - {start: -1.0, stop: 9.0, points: 11}
cost: squared
gamma: 2.0
method: sinkhorn
tolerance: 0.0001
max_rounds: 10000
seed: 0
debias: false
route: tree
agent:
  name: b
  measure:
    kind: samples
    path: b.csv
    columns: [x]
  inbound: false
privacy: {masked: true, epsilon: 5.0, budget: 6.0, allow_differences: false}
quorum: 3
sites: [a, b, c]
