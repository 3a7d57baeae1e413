version: 1
support: {kind: grid, axes: [{start: -3, stop: 3, points: 12}]}
gamma: 0.4
max_rounds: 40
graph: {kind: path}
agents:
  - {name: a, weight: 2, measure: {kind: gaussian, mean: -1, std: 0.6}}
  - {name: b, measure: {kind: samples, path: b.csv}}
method: accelerated
batch: 5
