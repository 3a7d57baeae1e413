support:
  kind: grid
  axes: [{start: -5, stop: 40, points: 181}]
gamma: 0.25
graph: {kind: complete}
quorum: 3
agents:
- {name: east, measure: {kind: samples, path: east.csv}}
- {name: north, measure: {kind: samples, path: north.csv}}
- {name: south, measure: {kind: samples, path: south.csv}}
- {name: west, measure: {kind: samples, path: west.csv}}
