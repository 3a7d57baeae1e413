version: 1
support: {kind: grid, axes: [{start: 0, stop: 31, points: 32}, {start: 0, stop: 31, points: 32}]}
graph: {kind: path}
agents:
  - {name: a, measure: {kind: image, path: a.npy}}
  - {name: b, measure: {kind: image, path: b.npy}}
