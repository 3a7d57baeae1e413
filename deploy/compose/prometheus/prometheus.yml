# Written by `barymesh deploy`, which replaces it when run again.
global:
  scrape_interval: "1s"
  evaluation_interval: "5s"
rule_files: [alerts.yml]
scrape_configs:
- job_name: barymesh
  honor_labels: true
  static_configs:
  - targets: ['agent-0:7402']
    labels:
      agent: agent-0
  - targets: ['agent-1:7402']
    labels:
      agent: agent-1
  - targets: ['agent-2:7402']
    labels:
      agent: agent-2
  - targets: ['agent-3:7402']
    labels:
      agent: agent-3
  - targets: ['agent-4:7402']
    labels:
      agent: agent-4
  - targets: ['agent-5:7402']
    labels:
      agent: agent-5
  - targets: ['agent-6:7402']
    labels:
      agent: agent-6
  - targets: ['agent-7:7402']
    labels:
      agent: agent-7
  - targets: ['agent-8:7402']
    labels:
      agent: agent-8
  - targets: ['agent-9:7402']
    labels:
      agent: agent-9
