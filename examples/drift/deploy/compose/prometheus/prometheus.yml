# Written by `barymesh deploy`, which replaces it when run again.
global:
  scrape_interval: "1s"
  evaluation_interval: "5s"
rule_files: [alerts.yml]
scrape_configs:
- job_name: barymesh
  honor_labels: true
  static_configs:
  - targets: ['agent-east:7402']
    labels:
      agent: east
  - targets: ['agent-north:7402']
    labels:
      agent: north
  - targets: ['agent-south:7402']
    labels:
      agent: south
  - targets: ['agent-west:7402']
    labels:
      agent: west
