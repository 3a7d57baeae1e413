version: 1
job: job-f0b1f032bb92
question: question-4402a5373835
request: addf56c21fcc.ea1a6c105e53
support:
  kind: grid
  axes:
  - {start: -3.0, stop: 3.0, points: 12}
cost: squared
gamma: 0.4
method: stochastic
tolerance: 0.0001
max_rounds: 40
seed: 0
batch: exact
debias: false
agent:
  name: a
  weight: 2.0
  measure: {kind: gaussian, mean: -1.0, std: 0.6}
