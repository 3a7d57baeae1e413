# Alerts for scrape jobs whose names start with "barymesh": one for each barycenter job.
groups:
  - name: barymesh
    rules:
      # Carries its own last value, so that agents can be shut down after a job without alarm.
      - record: job:barymesh_finished:max
        expr: >-
          max by (job) (barymesh_finished)
          or max by (job) (last_over_time(job:barymesh_finished:max[1d]))

      - alert: BarymeshAgentDown
        expr: up{job=~"barymesh.*"} == 0 unless on (job) job:barymesh_finished:max == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.agent }} is down, and the job waits for it."

      - alert: BarymeshRoundsStalled
        expr: >-
          max by (job) (changes(barymesh_round[5m])) == 0
          unless on (job) job:barymesh_finished:max == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No agent completes rounds. `barymesh status` shows who is waited for.

      # Momentum makes the disagreement rise and fall, so compare the best of two windows.
      - alert: BarymeshNoProgress
        expr: >-
          min by (job) (min_over_time(barymesh_disagreement[15m]))
          > 0.99 * min by (job) (min_over_time(barymesh_disagreement[15m] offset 15m))
          and on (job) max by (job) (changes(barymesh_round[5m])) > 0
          unless on (job) max_over_time(job:barymesh_finished:max[30m]) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Rounds go on, but the disagreement does not fall. Raise gamma or the tolerance.
