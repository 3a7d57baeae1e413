version: 1
support: {kind: grid, axes: [{start: -1, stop: 9, points: 11}]}
privacy: {masked: true, epsilon: 5, budget: 6, allow_differences: false}
quorum: 3
agents:
  - {name: hub}
  - {name: a, inbound: false, measure: {kind: samples, path: a.csv, columns: [x]}}
  - {name: b, inbound: false, measure: {kind: samples, path: b.csv, columns: [x]}}
  - {name: c, inbound: false, measure: {kind: samples, path: c.csv, columns: [x]}}
