# For `promtool test rules`. Samples are a minute apart.
rule_files: [../../deploy/barymesh_deploy/alerts.yml]
evaluation_interval: 1m
tests:
  - name: a healthy federation with short outages raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="federation-hub"}', values: 1x20 0 1x40}
      - {series: 'barymesh_hub_site_online{site="a"}', values: 1x20 0x5 1x35}
      - {series: 'barymesh_hub_oldest_question_seconds{state="waiting"}', values: 0+60x60}
      - {series: 'barymesh_hub_refused_total{reason="protocol"}', values: 0+6x60}
      - {series: barymesh_node_connected, values: 1x60}
      - {series: barymesh_node_config_valid, values: 1x60}
      - {series: 'barymesh_node_open_questions{state="waiting"}', values: 0x20 1 0x40}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 60m}

  - name: each lasting fault raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="federation-node",instance="b"}', values: 0x60}
      - {series: 'barymesh_hub_site_online{site="a"}', values: 0x60}
      - {series: 'barymesh_hub_oldest_question_seconds{state="waiting"}', values: 86000+60x60}
      - {series: 'barymesh_hub_refused_total{reason="rate"}', values: 0+600x60}
      - {series: barymesh_node_connected, values: 1x60}
      - {series: barymesh_node_config_valid, values: 0x60}
      - {series: 'barymesh_node_open_questions{state="waiting"}', values: 1x60}
    promql_expr_test:
      - expr: 'count by (alertname) (ALERTS{alertstate="firing"})'
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="BarymeshHubOrNodeDown"}', value: 1}
          - {labels: '{alertname="BarymeshSiteDisconnected"}', value: 1}
          - {labels: '{alertname="BarymeshQuestionUnanswered"}', value: 1}
          - {labels: '{alertname="BarymeshCallersRefused"}', value: 1}
          - {labels: '{alertname="BarymeshNodeCannotAnswer"}', value: 1}
          - {labels: '{alertname="BarymeshQuestionAwaitsApproval"}', value: 1}
