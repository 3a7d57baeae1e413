# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: 1
datasources:
- name: Prometheus
  uid: barymesh-prometheus
  type: prometheus
  access: proxy
  url: http://prometheus:9090
  isDefault: true
  jsonData:
    timeInterval: "1s"
