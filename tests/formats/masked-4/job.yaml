version: 1
support: {kind: free}
privacy: {masked: true}
quorum: 3
agents:
  - {name: hub}
  - {name: a, inbound: false, measure: {kind: samples, path: a.csv, columns: [x]}}
  - {name: b, inbound: false, measure: {kind: samples, path: b.csv, columns: [x]}}
  - {name: c, inbound: false, measure: {kind: samples, path: c.csv, columns: [x]}}
