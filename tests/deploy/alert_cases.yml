# For `promtool test rules`. Samples are a minute apart.
rule_files: [../../deploy/barymesh_deploy/alerts.yml]
evaluation_interval: 1m
tests:
  - name: a healthy run, whose disagreement falls unevenly, raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="barymesh",agent="a"}', values: 1x20 0 1x40}
      - {series: 'up{job="other"}', values: 0x60}
      - {series: 'barymesh_finished{job="barymesh",agent="a"}', values: 0x60}
      - {series: 'barymesh_round{job="barymesh",agent="a"}', values: 0+10x60}
      - series: 'barymesh_disagreement{job="barymesh",agent="a"}'
        values: 1-0.01x30 1.5x7 0.6-0.01x21
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 60m}

  - name: an agent dies in mid-run, while another job has finished
    interval: 1m
    input_series:
      - {series: 'up{job="barymesh",agent="a"}', values: 1x60}
      - {series: 'up{job="barymesh",agent="b"}', values: 1x9 0x50}
      - {series: 'barymesh_finished{job="barymesh",agent="a"}', values: 0x60}
      - {series: 'barymesh_round{job="barymesh",agent="a"}', values: 0+10x9 90x50}
      - {series: 'barymesh_disagreement{job="barymesh",agent="a"}', values: 0.5x60}
      - {series: 'barymesh_finished{job="barymesh-2",agent="a"}', values: 1x60}
    alert_rule_test:
      - {alertname: BarymeshAgentDown, eval_time: 11m}
      - alertname: BarymeshAgentDown
        eval_time: 13m
        exp_alerts: &b_is_down
          - exp_labels: {job: barymesh, agent: b, severity: critical}
            exp_annotations: {summary: "b is down, and the job waits for it."}
      - {alertname: BarymeshRoundsStalled, eval_time: 15m}
      - alertname: BarymeshRoundsStalled
        eval_time: 21m
        exp_alerts:
          - exp_labels: {job: barymesh, severity: critical}
            exp_annotations:
              summary: No agent completes rounds. `barymesh status` shows who is waited for.
      - {alertname: BarymeshNoProgress, eval_time: 50m}

  - name: an agent never comes up
    interval: 1m
    input_series:
      - {series: 'up{job="barymesh",agent="b"}', values: 0x10}
    alert_rule_test:
      - {alertname: BarymeshAgentDown, eval_time: 3m, exp_alerts: *b_is_down}

  - name: rounds go on and gain nothing
    interval: 1m
    input_series:
      - {series: 'barymesh_finished{job="barymesh",agent="a"}', values: 0x60}
      - {series: 'barymesh_round{job="barymesh",agent="a"}', values: 0+10x60}
      - {series: 'barymesh_disagreement{job="barymesh",agent="a"}', values: 1-0.05x10 0.5x49}
    alert_rule_test:
      - {alertname: BarymeshNoProgress, eval_time: 25m}
      - alertname: BarymeshNoProgress
        eval_time: 32m
        exp_alerts:
          - exp_labels: {job: barymesh, severity: warning}
            exp_annotations:
              summary: Rounds go on, but the disagreement does not fall. Raise gamma or the tolerance.

  - name: a finished job is quiet while its agents stay, and for days after they are shut down
    interval: 1m
    input_series:
      - {series: 'up{job="barymesh",agent="a"}', values: 1x59 0x3000}
      - {series: 'barymesh_finished{job="barymesh",agent="a"}', values: 0 1x58 stale}
      - {series: 'barymesh_round{job="barymesh",agent="a"}', values: 0 99x58 stale}
      - {series: 'barymesh_disagreement{job="barymesh",agent="a"}', values: 1 0.0001x58 stale}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[3d])', eval_time: 50h}

  - name: a new run is watched again, and is not compared with the last
    interval: 1m
    input_series:
      - {series: 'up{job="barymesh",agent="b"}', values: 1x69 0x10}
      - {series: 'barymesh_finished{job="barymesh",agent="a"}', values: 1x19 0x60}
      - {series: 'barymesh_round{job="barymesh",agent="a"}', values: 99x19 0+1x60}
      - {series: 'barymesh_disagreement{job="barymesh",agent="a"}', values: 0.0001x19 1-0.01x60}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[2h])', eval_time: 69m}
    alert_rule_test:
      - {alertname: BarymeshAgentDown, eval_time: 75m, exp_alerts: *b_is_down}

  - name: a mesh that answers each change, or rests on an old answer, raises nothing
    interval: 1m
    input_series:
      - {series: 'barymesh_epoch{job="barymesh",agent="a"}', values: 0+1x60 60x120}
      - series: 'barymesh_answer_timestamp_seconds{job="barymesh",agent="a"}'
        values: 0+60x60 3600x120
      - {series: 'barymesh_finished{job="barymesh",agent="a"}', values: 0x60 1x120}
      - {series: 'barymesh_sites_absent{job="barymesh",agent="a"}', values: 0x20 1x5 0x150}
      - {series: 'barymesh_blocked{job="barymesh",agent="a"}', values: 0x20 1 0x150}
      - {series: 'barymesh_failed{job="barymesh",agent="a"}', values: 0x180}
      - {series: 'barymesh_files_refused{job="barymesh",agent="a"}', values: 0x9 1 1 0x160}
      - series: 'barymesh_certificate_expiry_timestamp_seconds{job="barymesh",agent="a"}'
        values: 1300000x180
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[3h])', eval_time: 170m}

  - name: every trouble of a mesh that stays up
    interval: 1m
    input_series:
      - {series: 'barymesh_epoch{job="barymesh",agent="a"}', values: 0+1x70}
      - {series: 'barymesh_answer_timestamp_seconds{job="barymesh",agent="a"}', values: 0x70}
      - {series: 'barymesh_finished{job="barymesh",agent="a"}', values: 0x70}
      - {series: 'barymesh_sites_absent{job="barymesh",agent="a"}', values: 1x60 stale 1x8}
      - {series: 'barymesh_blocked{job="barymesh",agent="a"}', values: 1x70}
      - {series: 'barymesh_failed{job="barymesh",agent="a"}', values: 0x70}
      - {series: 'barymesh_files_refused{job="barymesh",agent="a"}', values: 1x70}
      - {series: 'barymesh_failed{job="barymesh",agent="b"}', values: 1x70}
      - {series: 'barymesh_files_refused{job="barymesh",agent="b"}', values: 1x70}
      - series: 'barymesh_certificate_expiry_timestamp_seconds{job="barymesh",agent="a"}'
        values: 1200000x70
    promql_expr_test:
      - expr: 'count by (alertname, agent) (ALERTS{alertstate="firing"})'
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="BarymeshAgentFailed",agent="b"}', value: 1}
          - {labels: '{alertname="BarymeshFilesRefused",agent="a"}', value: 1}
          - {labels: '{alertname="BarymeshEpochBlocked"}', value: 1}
          - {labels: '{alertname="BarymeshSitesAbsent"}', value: 1}
          - {labels: '{alertname="BarymeshEpochsChurn"}', value: 1}
          - {labels: '{alertname="BarymeshAnswerOutdated"}', value: 1}
          - {labels: '{alertname="BarymeshCertificateExpires",agent="a"}', value: 1}

  - name: a watching mesh is stuck, while one agent still has the last answer
    interval: 1m
    input_series:
      - {series: 'barymesh_finished{job="barymesh",agent="a"}', values: 1x70}
      - {series: 'barymesh_finished{job="barymesh",agent="b"}', values: 1x5 0x64}
      - {series: 'barymesh_round{job="barymesh",agent="a"}', values: 9x70}
      - {series: 'barymesh_round{job="barymesh",agent="b"}', values: 9x5 0x64}
      - {series: 'barymesh_answer_timestamp_seconds{job="barymesh",agent="b"}', values: 0x70}
    promql_expr_test:
      - expr: 'count by (alertname) (ALERTS{alertstate="firing"})'
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="BarymeshRoundsStalled"}', value: 1}
          - {labels: '{alertname="BarymeshAnswerOutdated"}', value: 1}

  - name: an agent of a watching mesh dies after the answer, and later all do
    interval: 1m
    input_series:
      - {series: 'up{job="barymesh",agent="b"}', values: 1x9 0x50}
      - {series: 'barymesh_finished{job="barymesh",agent="a"}', values: 1x20 stale}
      - {series: 'barymesh_watching{job="barymesh",agent="a"}', values: 1x20 stale}
    alert_rule_test:
      - {alertname: BarymeshAgentDown, eval_time: 13m, exp_alerts: *b_is_down}
      - {alertname: BarymeshAgentDown, eval_time: 50m, exp_alerts: *b_is_down}
