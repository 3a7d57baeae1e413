version: 1
job: job-a4b867e1fa5b
question: question-6575dc24d81c
request: 510fdfd1cfda.35d6cbd33ccf
support:
  kind: grid
  axes:
  - {start: -5.0, stop: 40.0, points: 181}
cost: squared
gamma: 0.25
method: sinkhorn
tolerance: 0.0001
max_rounds: 10000
seed: 0
debias: false
agent:
  name: west
  measure: {kind: samples, path: measure-west.csv}
quorum: 3
sites: [east, north, south, west]
