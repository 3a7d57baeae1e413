# Alerts for scrape jobs whose names start with "barymesh": one for each barycenter job.
groups:
  - name: barymesh
    rules:
      # These carry their own last values, so that agents can be shut down after a job without alarm.
      - record: job:barymesh_finished:max
        expr: >-
          max by (job) (barymesh_finished)
          or max by (job) (last_over_time(job:barymesh_finished:max[1d]))

      - record: job:barymesh_finished:min
        expr: >-
          min by (job) (barymesh_finished)
          or max by (job) (last_over_time(job:barymesh_finished:min[1d]))

      - record: job:barymesh_watching:max
        expr: >-
          max by (job) (barymesh_watching)
          or max by (job) (last_over_time(job:barymesh_watching:max[1d]))

      # Agents under --watch are meant to stay up, since the next change needs them.
      - alert: BarymeshAgentDown
        expr: >-
          up{job=~"barymesh.*"} == 0
          unless on (job) (job:barymesh_finished:min == 1 unless job:barymesh_watching:max == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.agent }} is down, and the job waits for it."

      - alert: BarymeshRoundsStalled
        expr: >-
          max by (job) (changes(barymesh_round[5m])) == 0
          unless on (job) job:barymesh_finished:min == 1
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
          unless on (job) max_over_time(job:barymesh_finished:min[30m]) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Rounds go on, but the disagreement does not fall. Raise gamma or the tolerance.

      - alert: BarymeshAgentFailed
        expr: barymesh_failed == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.agent }} cannot take part. `barymesh status` shows its error."

      - alert: BarymeshFilesRefused
        expr: barymesh_files_refused == 1 unless barymesh_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.agent }} cannot use its files, and goes on with the last good ones."

      - alert: BarymeshEpochBlocked
        expr: max by (job) (barymesh_blocked) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: This epoch may not answer. `barymesh status` says why.

      # Between epochs nobody knows yet who is present, hence the window.
      - alert: BarymeshSitesAbsent
        expr: max by (job) (last_over_time(barymesh_sites_absent[2m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The answer leaves out some sites. `barymesh status` shows which.

      - alert: BarymeshEpochsChurn
        expr: >-
          max by (job) (changes(barymesh_epoch[15m])) >= 5
          unless on (job) time() - max by (job) (barymesh_answer_timestamp_seconds) < 900
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Data or members change faster than the mesh can answer.

      # An old answer is fine for as long as nothing has changed.
      - alert: BarymeshAnswerOutdated
        expr: >-
          time() - min by (job) (barymesh_answer_timestamp_seconds) > 1800
          and on (job) min by (job) (barymesh_finished) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The last answer is of an earlier epoch, and no new one has come for 30 minutes.

      - alert: BarymeshCertificateExpires
        expr: barymesh_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.agent }} has under 14 days left. Renew it."

  # A standing federation. Name its scrape jobs "federation-hub" and "federation-node".
  - name: barymesh-federation
    rules:
      - alert: BarymeshHubOrNodeDown
        expr: up{job=~"federation-(hub|node)"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is down. Questions wait until it is back."

      - alert: BarymeshSiteDisconnected
        expr: barymesh_hub_site_online == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} is not connected. `barymesh doctor` at that site says why."

      - alert: BarymeshQuestionUnanswered
        expr: barymesh_hub_oldest_question_seconds > 86400
        labels: {severity: warning}
        annotations:
          summary: A question has been open for a day. `barymesh questions` shows who is waited for.

      - alert: BarymeshCallersRefused
        expr: sum without (reason) (rate(barymesh_hub_refused_total[10m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The hub keeps turning callers away.

      - alert: BarymeshNodeCannotAnswer
        expr: barymesh_node_connected == 0 or barymesh_node_config_valid == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The node cannot reach the hub or use its node.yaml. Run `barymesh doctor`.

      - alert: BarymeshQuestionAwaitsApproval
        expr: barymesh_node_open_questions{state="waiting"} > 0
        for: 5m
        labels: {severity: info}
        annotations:
          summary: A question waits for this site. Read it with `barymesh questions`.
