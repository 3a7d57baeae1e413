version: 1
job: job-41eeff80cae2
question: question-f9fcc0d8e174
request: c6e2344e022b.35d6cbd33ccf
support:
  kind: free
  columns: [x]
cost: squared
gamma: 0.3
method: sinkhorn
tolerance: 0.0001
max_rounds: 10000
seed: 0
debias: false
route: tree
agent:
  name: a
  measure:
    kind: samples
    path: a.csv
    columns: [x]
  inbound: false
privacy: {masked: true}
quorum: 3
sites: [a, b, c]
