version: 1
job: job-cfc0f7941961
question: question-70a9b8add335
request: 1d5c4b78bed0.35d6cbd33ccf
support:
  kind: image
  shape: [28, 28]
cost: squared
gamma: 2.0
method: sinkhorn
tolerance: 0.0001
max_rounds: 10000
seed: 0
debias: false
agent:
  name: agent-1
  measure: {kind: image, path: measure-agent-1.png}
