version: 1
job: job-f0b1f032bb92
question: question-4402a5373835
request: 510fdfd1cfda.35d6cbd33ccf
support:
  kind: grid
  axes:
  - {start: -3.0, stop: 3.0, points: 12}
cost: squared
gamma: 0.4
method: sinkhorn
tolerance: 0.0001
max_rounds: 40
seed: 0
debias: true
agent:
  name: b
  measure: {kind: samples, path: b.csv}
