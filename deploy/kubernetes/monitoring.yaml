# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: v1
kind: ConfigMap
metadata:
  name: barymesh-prometheus
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: prometheus
    app.kubernetes.io/instance: prometheus
data:
  prometheus.yml: |
    # Written by `barymesh deploy`, which replaces it when run again.
    global:
      scrape_interval: "5s"
      evaluation_interval: "5s"
    rule_files: [alerts.yml]
    scrape_configs:
    - job_name: barymesh
      honor_labels: true
      static_configs:
      - targets: ['barymesh-agent-0-0.barymesh-agents:7402']
        labels:
          agent: agent-0
      - targets: ['barymesh-agent-1-0.barymesh-agents:7402']
        labels:
          agent: agent-1
      - targets: ['barymesh-agent-2-0.barymesh-agents:7402']
        labels:
          agent: agent-2
      - targets: ['barymesh-agent-3-0.barymesh-agents:7402']
        labels:
          agent: agent-3
      - targets: ['barymesh-agent-4-0.barymesh-agents:7402']
        labels:
          agent: agent-4
      - targets: ['barymesh-agent-5-0.barymesh-agents:7402']
        labels:
          agent: agent-5
      - targets: ['barymesh-agent-6-0.barymesh-agents:7402']
        labels:
          agent: agent-6
      - targets: ['barymesh-agent-7-0.barymesh-agents:7402']
        labels:
          agent: agent-7
      - targets: ['barymesh-agent-8-0.barymesh-agents:7402']
        labels:
          agent: agent-8
      - targets: ['barymesh-agent-9-0.barymesh-agents:7402']
        labels:
          agent: agent-9
  alerts.yml: |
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
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: barymesh-prometheus
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: prometheus
    app.kubernetes.io/instance: prometheus
spec:
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: prometheus
      app.kubernetes.io/instance: prometheus
  template:
    metadata:
      labels:
        app.kubernetes.io/name: barymesh
        app.kubernetes.io/component: prometheus
        app.kubernetes.io/instance: prometheus
      annotations:
        barymesh/config: sha256-28c7dd9e758ff0e8
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        fsGroup: 65534
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: prometheus
        image: prom/prometheus:v3.5.0
        args: [--config.file=/etc/barymesh/prometheus.yml, --storage.tsdb.path=/prometheus, --storage.tsdb.retention.size=1GB]
        ports:
        - name: http
          containerPort: 9090
        readinessProbe:
          httpGet:
            path: /-/ready
            port: 9090
        resources:
          requests:
            cpu: "50m"
            memory: "256Mi"
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        volumeMounts:
        - name: config
          mountPath: /etc/barymesh
          readOnly: true
        - name: storage
          mountPath: /prometheus
          readOnly: false
      volumes:
      - name: config
        configMap:
          name: barymesh-prometheus
          items:
          - key: prometheus.yml
            path: prometheus.yml
          - key: alerts.yml
            path: alerts.yml
      - name: storage
        persistentVolumeClaim:
          claimName: barymesh-prometheus
---
apiVersion: v1
kind: Service
metadata:
  name: barymesh-prometheus
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: prometheus
    app.kubernetes.io/instance: prometheus
spec:
  selector:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: prometheus
    app.kubernetes.io/instance: prometheus
  ports:
  - name: http
    port: 9090
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: barymesh-prometheus
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: prometheus
    app.kubernetes.io/instance: prometheus
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: prometheus
      app.kubernetes.io/instance: prometheus
  policyTypes: [Ingress, Egress]
  ingress:
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
        matchExpressions:
        - key: app.kubernetes.io/instance
          operator: In
          values: [grafana]
    ports:
    - protocol: TCP
      port: 9090
  egress:
  - to:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
          app.kubernetes.io/component: agent
    ports:
    - protocol: TCP
      port: 7402
  - ports:
    - protocol: UDP
      port: 53
    - protocol: TCP
      port: 53
    - protocol: UDP
      port: 5353
    - protocol: TCP
      port: 5353
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: barymesh-prometheus
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: prometheus
    app.kubernetes.io/instance: prometheus
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: "2Gi"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: barymesh-grafana
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: grafana
    app.kubernetes.io/instance: grafana
data:
  prometheus.yml: |
    # Written by `barymesh deploy`, which replaces it when run again.
    apiVersion: 1
    datasources:
    - name: Prometheus
      uid: barymesh-prometheus
      type: prometheus
      access: proxy
      url: http://barymesh-prometheus:9090
      isDefault: true
      jsonData:
        timeInterval: "5s"
  provider.yml: |
    # Written by `barymesh deploy`, which replaces it when run again.
    apiVersion: 1
    providers:
    - name: barymesh
      type: file
      options:
        path: /etc/barymesh/json
  no-alerts.yml: |
    # Written by `barymesh deploy`, which replaces it when run again.
    apiVersion: 1
  no-plugins.yml: |
    # Written by `barymesh deploy`, which replaces it when run again.
    apiVersion: 1
    apps: []
  barymesh.json: |
    {
     "uid": "barymesh",
     "title": "barymesh",
     "schemaVersion": 41,
     "refresh": "5s",
     "time": {
      "from": "now-15m",
      "to": "now"
     },
     "templating": {
      "list": [
       {
        "name": "datasource",
        "type": "datasource",
        "query": "prometheus"
       },
       {
        "name": "job",
        "type": "query",
        "datasource": {
         "type": "prometheus",
         "uid": "${datasource}"
        },
        "query": "label_values(barymesh_round, job)",
        "refresh": 2
       }
      ]
     },
     "panels": [
      {
       "id": 1,
       "gridPos": {
        "x": 0,
        "y": 0,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Job",
       "description": "Whether the job has ended at every live agent, and how.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "min(barymesh_finished{job=\"$job\"} + barymesh_converged{job=\"$job\"})",
         "legendFormat": "Job",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         },
         "mappings": [
          {
           "type": "value",
           "options": {
            "0": {
             "text": "running",
             "color": "blue"
            },
            "1": {
             "text": "stopped unconverged",
             "color": "orange"
            },
            "2": {
             "text": "converged",
             "color": "green"
            }
           }
          }
         ]
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 2,
       "gridPos": {
        "x": 4,
        "y": 0,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Progress",
       "description": "From the largest possible disagreement, 2, to the tolerance, in logarithm.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "clamp(ln(max(barymesh_disagreement{job=\"$job\"}) / 2) / ln(max(barymesh_tolerance{job=\"$job\"}) / 2), 0, 1)",
         "legendFormat": "Progress",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         },
         "unit": "percentunit"
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 3,
       "gridPos": {
        "x": 8,
        "y": 0,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Round",
       "description": "Rounds completed by every live agent.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "min(barymesh_round{job=\"$job\"})",
         "legendFormat": "Round",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 4,
       "gridPos": {
        "x": 12,
        "y": 0,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Disagreement",
       "description": "The error that must come within the tolerance.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_disagreement{job=\"$job\"})",
         "legendFormat": "Disagreement",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         },
         "unit": "sci",
         "decimals": 1
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 5,
       "gridPos": {
        "x": 16,
        "y": 0,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Restarts",
       "description": "Of all agents.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sum(barymesh_restarts_total{job=\"$job\"})",
         "legendFormat": "Restarts",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 6,
       "gridPos": {
        "x": 20,
        "y": 0,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Traffic",
       "description": "Sent by all agents, since each last started.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sum(barymesh_sent_bytes_total{job=\"$job\"})",
         "legendFormat": "Traffic",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         },
         "unit": "bytes"
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 7,
       "gridPos": {
        "x": 0,
        "y": 4,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Epoch",
       "description": "Fresh starts, after changes of data or members.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_epoch{job=\"$job\"})",
         "legendFormat": "Epoch",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 8,
       "gridPos": {
        "x": 4,
        "y": 4,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Sites present",
       "description": "Sites with data in this epoch.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_sites_present{job=\"$job\"})",
         "legendFormat": "Sites present",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 9,
       "gridPos": {
        "x": 8,
        "y": 4,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Age of the answer",
       "description": "Since the last one was written.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "time() - max(barymesh_answer_timestamp_seconds{job=\"$job\"})",
         "legendFormat": "Age of the answer",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         },
         "unit": "s"
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 10,
       "gridPos": {
        "x": 12,
        "y": 4,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Agents in trouble",
       "description": "Failed, blocked, or refusing their files. `barymesh status` says why.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sum(clamp_max(barymesh_failed{job=\"$job\"} + barymesh_blocked{job=\"$job\"} + barymesh_files_refused{job=\"$job\"}, 1))",
         "legendFormat": "Agents in trouble",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "thresholds"
         },
         "thresholds": {
          "mode": "absolute",
          "steps": [
           {
            "color": "green",
            "value": null
           },
           {
            "color": "red",
            "value": 1
           }
          ]
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 11,
       "gridPos": {
        "x": 16,
        "y": 4,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Certificates last",
       "description": "Until the first agent's certificate expires.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "min(barymesh_certificate_expiry_timestamp_seconds{job=\"$job\"}) - time()",
         "legendFormat": "Certificates last",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "thresholds"
         },
         "unit": "s",
         "thresholds": {
          "mode": "absolute",
          "steps": [
           {
            "color": "red",
            "value": null
           },
           {
            "color": "green",
            "value": 1209600
           }
          ]
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 12,
       "gridPos": {
        "x": 20,
        "y": 4,
        "w": 4,
        "h": 4
       },
       "type": "stat",
       "title": "Sites absent",
       "description": "This epoch goes on without them.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_sites_absent{job=\"$job\"})",
         "legendFormat": "Sites absent",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 13,
       "gridPos": {
        "x": 0,
        "y": 8,
        "w": 12,
        "h": 9
       },
       "type": "trend",
       "title": "Disagreement by round",
       "description": "From the agents' own history, so it is complete however short the run.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max by (round) (barymesh_history_disagreement{job=\"$job\"}) > 0",
         "legendFormat": "disagreement",
         "instant": true,
         "range": false,
         "format": "table"
        }
       ],
       "fieldConfig": {
        "defaults": {
         "unit": "sci",
         "custom": {
          "scaleDistribution": {
           "type": "log",
           "log": 10
          },
          "showPoints": "auto",
          "lineWidth": 2
         }
        },
        "overrides": [
         {
          "matcher": {
           "id": "byName",
           "options": "round"
          },
          "properties": [
           {
            "id": "unit",
            "value": "none"
           },
           {
            "id": "custom.scaleDistribution",
            "value": {
             "type": "linear"
            }
           }
          ]
         },
         {
          "matcher": {
           "id": "byName",
           "options": "Value"
          },
          "properties": [
           {
            "id": "displayName",
            "value": "disagreement"
           }
          ]
         }
        ]
       },
       "options": {
        "xField": "round"
       },
       "transformations": [
        {
         "id": "filterFieldsByName",
         "options": {
          "include": {
           "names": [
            "round",
            "Value"
           ]
          }
         }
        },
        {
         "id": "convertFieldType",
         "options": {
          "conversions": [
           {
            "targetField": "round",
            "destinationType": "number"
           }
          ]
         }
        },
        {
         "id": "sortBy",
         "options": {
          "sort": [
           {
            "field": "round"
           }
          ]
         }
        }
       ]
      },
      {
       "id": 14,
       "gridPos": {
        "x": 12,
        "y": 8,
        "w": 12,
        "h": 9
       },
       "type": "timeseries",
       "title": "Disagreement over time",
       "description": "The job ends when the disagreement reaches the tolerance.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_disagreement{job=\"$job\"})",
         "legendFormat": "disagreement",
         "instant": false,
         "range": true
        },
        {
         "refId": "B",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_consensus_distance{job=\"$job\"})",
         "legendFormat": "distance to consensus",
         "instant": false,
         "range": true
        },
        {
         "refId": "C",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_tolerance{job=\"$job\"})",
         "legendFormat": "tolerance",
         "instant": false,
         "range": true
        }
       ],
       "fieldConfig": {
        "defaults": {
         "unit": "sci",
         "custom": {
          "scaleDistribution": {
           "type": "log",
           "log": 10
          },
          "showPoints": "auto",
          "lineWidth": 2
         }
        },
        "overrides": []
       }
      },
      {
       "id": 15,
       "gridPos": {
        "x": 0,
        "y": 17,
        "w": 6,
        "h": 7
       },
       "type": "timeseries",
       "title": "Epochs",
       "description": "Each step is a fresh start.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_epoch{job=\"$job\"})",
         "legendFormat": "epoch",
         "instant": false,
         "range": true
        }
       ],
       "fieldConfig": {
        "defaults": {
         "unit": "none",
         "min": 0,
         "decimals": 0
        },
        "overrides": []
       }
      },
      {
       "id": 16,
       "gridPos": {
        "x": 6,
        "y": 17,
        "w": 6,
        "h": 7
       },
       "type": "timeseries",
       "title": "Sites over time",
       "description": "With a quorum, the mesh goes on without some.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_sites_present{job=\"$job\"})",
         "legendFormat": "present",
         "instant": false,
         "range": true
        },
        {
         "refId": "B",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_sites_absent{job=\"$job\"})",
         "legendFormat": "absent",
         "instant": false,
         "range": true
        }
       ],
       "fieldConfig": {
        "defaults": {
         "unit": "none",
         "min": 0,
         "decimals": 0
        },
        "overrides": []
       }
      },
      {
       "id": 17,
       "gridPos": {
        "x": 12,
        "y": 17,
        "w": 6,
        "h": 7
       },
       "type": "timeseries",
       "title": "Age over time",
       "description": "It falls to 0 with each new answer.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "time() - max(barymesh_answer_timestamp_seconds{job=\"$job\"})",
         "legendFormat": "age",
         "instant": false,
         "range": true
        }
       ],
       "fieldConfig": {
        "defaults": {
         "unit": "s",
         "min": 0,
         "decimals": 0
        },
        "overrides": []
       }
      },
      {
       "id": 18,
       "gridPos": {
        "x": 18,
        "y": 17,
        "w": 6,
        "h": 7
       },
       "type": "timeseries",
       "title": "Who is in trouble",
       "description": "1 while it lasts.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "barymesh_failed{job=\"$job\"}",
         "legendFormat": "{{agent}} failed",
         "instant": false,
         "range": true
        },
        {
         "refId": "B",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "barymesh_blocked{job=\"$job\"}",
         "legendFormat": "{{agent}} is blocked",
         "instant": false,
         "range": true
        },
        {
         "refId": "C",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "barymesh_files_refused{job=\"$job\"}",
         "legendFormat": "{{agent}} refuses its files",
         "instant": false,
         "range": true
        }
       ],
       "fieldConfig": {
        "defaults": {
         "unit": "none",
         "min": 0,
         "decimals": 0
        },
        "overrides": []
       },
       "options": {
        "legend": {
         "showLegend": false
        }
       }
      },
      {
       "id": 19,
       "gridPos": {
        "x": 0,
        "y": 24,
        "w": 8,
        "h": 9
       },
       "type": "stat",
       "title": "Who is down",
       "description": "Whether Prometheus reaches each agent.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "up{job=\"$job\"}",
         "legendFormat": "{{agent}}",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "mappings": [
          {
           "type": "value",
           "options": {
            "0": {
             "text": "down",
             "color": "red"
            },
            "1": {
             "text": "up",
             "color": "green"
            }
           }
          }
         ]
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none",
        "colorMode": "background",
        "textMode": "value_and_name"
       }
      },
      {
       "id": 20,
       "gridPos": {
        "x": 8,
        "y": 24,
        "w": 8,
        "h": 9
       },
       "type": "bargauge",
       "title": "Who is slow",
       "description": "Computing and saving, per round. The slowest agent sets the pace of all.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sort_desc((barymesh_compute_seconds_total{job=\"$job\"} + barymesh_checkpoint_seconds_total{job=\"$job\"}) / clamp_min(barymesh_round_duration_seconds_count{job=\"$job\"}, 1))",
         "legendFormat": "{{agent}}",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "unit": "s",
         "min": 0,
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "orientation": "horizontal",
        "displayMode": "basic"
       }
      },
      {
       "id": 21,
       "gridPos": {
        "x": 16,
        "y": 24,
        "w": 8,
        "h": 9
       },
       "type": "bargauge",
       "title": "Traffic per round",
       "description": "Sent by each agent to all its neighbours.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sort_desc(barymesh_sent_bytes_total{job=\"$job\"} / clamp_min(barymesh_round_duration_seconds_count{job=\"$job\"}, 1))",
         "legendFormat": "{{agent}}",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "unit": "bytes",
         "min": 0,
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "orientation": "horizontal",
        "displayMode": "basic"
       }
      },
      {
       "id": 22,
       "gridPos": {
        "x": 0,
        "y": 33,
        "w": 8,
        "h": 7
       },
       "type": "timeseries",
       "title": "Rounds per second",
       "description": "Of the whole job.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "min(rate(barymesh_round_duration_seconds_count{job=\"$job\"}[$__rate_interval]))",
         "legendFormat": "rounds",
         "instant": false,
         "range": true
        }
       ],
       "fieldConfig": {
        "defaults": {
         "min": 0
        },
        "overrides": []
       }
      },
      {
       "id": 23,
       "gridPos": {
        "x": 8,
        "y": 33,
        "w": 8,
        "h": 7
       },
       "type": "timeseries",
       "title": "Who is waited for",
       "description": "How long a neighbour has been waiting for this agent's message.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max by (neighbour) (barymesh_waiting_for{job=\"$job\"} * ignoring (neighbour) group_left barymesh_waiting_seconds{job=\"$job\"})",
         "legendFormat": "{{neighbour}}",
         "instant": false,
         "range": true
        }
       ],
       "fieldConfig": {
        "defaults": {
         "unit": "s",
         "min": 0
        },
        "overrides": []
       }
      },
      {
       "id": 24,
       "gridPos": {
        "x": 16,
        "y": 33,
        "w": 8,
        "h": 7
       },
       "type": "timeseries",
       "title": "Traffic per second",
       "description": "Sent by each agent.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "rate(barymesh_sent_bytes_total{job=\"$job\"}[$__rate_interval])",
         "legendFormat": "{{agent}}",
         "instant": false,
         "range": true
        }
       ],
       "fieldConfig": {
        "defaults": {
         "unit": "Bps",
         "min": 0
        },
        "overrides": []
       }
      },
      {
       "id": 25,
       "gridPos": {
        "x": 0,
        "y": 40,
        "w": 3,
        "h": 4
       },
       "type": "stat",
       "title": "Federation: sites",
       "description": "Sites that are members.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sum(barymesh_hub_members{role=\"site\"})",
         "legendFormat": "Federation: sites",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 26,
       "gridPos": {
        "x": 3,
        "y": 40,
        "w": 3,
        "h": 4
       },
       "type": "stat",
       "title": "Sites connected",
       "description": "Sites whose node is connected to the hub.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sum(barymesh_hub_site_online)",
         "legendFormat": "Sites connected",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 27,
       "gridPos": {
        "x": 6,
        "y": 40,
        "w": 3,
        "h": 4
       },
       "type": "stat",
       "title": "Questions waiting",
       "description": "They wait for approvals, or for their turn.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sum(barymesh_hub_open_questions{state=\"waiting\"})",
         "legendFormat": "Questions waiting",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 28,
       "gridPos": {
        "x": 9,
        "y": 40,
        "w": 3,
        "h": 4
       },
       "type": "stat",
       "title": "Questions running",
       "description": "They have begun, and have no answer yet.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sum(barymesh_hub_open_questions{state=\"running\"})",
         "legendFormat": "Questions running",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 29,
       "gridPos": {
        "x": 12,
        "y": 40,
        "w": 3,
        "h": 4
       },
       "type": "stat",
       "title": "Oldest open question",
       "description": "The time since it was asked.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "max(barymesh_hub_oldest_question_seconds)",
         "legendFormat": "Oldest open question",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         },
         "unit": "s"
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 30,
       "gridPos": {
        "x": 15,
        "y": 40,
        "w": 3,
        "h": 4
       },
       "type": "stat",
       "title": "Questions answered",
       "description": "Since the hub was set up.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sum(barymesh_hub_questions_total{state=\"answered\"})",
         "legendFormat": "Questions answered",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 31,
       "gridPos": {
        "x": 18,
        "y": 40,
        "w": 3,
        "h": 4
       },
       "type": "stat",
       "title": "Questions failed",
       "description": "They were declined or withdrawn, or a site stopped.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sum(barymesh_hub_questions_total{state=\"failed\"})",
         "legendFormat": "Questions failed",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      },
      {
       "id": 32,
       "gridPos": {
        "x": 21,
        "y": 40,
        "w": 3,
        "h": 4
       },
       "type": "stat",
       "title": "Callers refused",
       "description": "Strangers and revoked members, since the hub started.",
       "datasource": {
        "type": "prometheus",
        "uid": "${datasource}"
       },
       "targets": [
        {
         "refId": "A",
         "datasource": {
          "type": "prometheus",
          "uid": "${datasource}"
         },
         "expr": "sum(barymesh_hub_refused_total)",
         "legendFormat": "Callers refused",
         "instant": true,
         "range": false
        }
       ],
       "fieldConfig": {
        "defaults": {
         "color": {
          "mode": "fixed",
          "fixedColor": "blue"
         }
        },
        "overrides": []
       },
       "options": {
        "reduceOptions": {
         "calcs": [
          "lastNotNull"
         ],
         "fields": "",
         "values": false
        },
        "graphMode": "none"
       }
      }
     ]
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: barymesh-grafana
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: grafana
    app.kubernetes.io/instance: grafana
spec:
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: grafana
      app.kubernetes.io/instance: grafana
  template:
    metadata:
      labels:
        app.kubernetes.io/name: barymesh
        app.kubernetes.io/component: grafana
        app.kubernetes.io/instance: grafana
      annotations:
        barymesh/config: sha256-7ed53f9e1a4ea321
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 472
        runAsGroup: 472
        fsGroup: 472
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: grafana
        image: grafana/grafana:11.6.0
        env:
        - name: GF_PATHS_PROVISIONING
          value: /etc/barymesh
        - name: GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH
          value: /etc/barymesh/json/barymesh.json
        - name: GF_AUTH_ANONYMOUS_ENABLED
          value: 'true'
        - name: GF_AUTH_ANONYMOUS_ORG_ROLE
          value: Viewer
        - name: GF_AUTH_BASIC_ENABLED
          value: 'false'
        - name: GF_AUTH_DISABLE_LOGIN_FORM
          value: 'true'
        - name: GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION
          value: 'true'
        - name: GF_ANALYTICS_REPORTING_ENABLED
          value: 'false'
        - name: GF_ANALYTICS_CHECK_FOR_UPDATES
          value: 'false'
        - name: GF_PLUGINS_PREINSTALL_DISABLED
          value: 'true'
        - name: GF_LOG_LEVEL
          value: warn
        ports:
        - name: http
          containerPort: 3000
        readinessProbe:
          httpGet:
            path: /api/health
            port: 3000
        resources:
          requests:
            cpu: "50m"
            memory: "256Mi"
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        volumeMounts:
        - name: config
          mountPath: /etc/barymesh
          readOnly: true
        - name: storage
          mountPath: /var/lib/grafana
          readOnly: false
        - name: scratch
          mountPath: /tmp
          readOnly: false
      volumes:
      - name: config
        configMap:
          name: barymesh-grafana
          items:
          - key: prometheus.yml
            path: datasources/prometheus.yml
          - key: provider.yml
            path: dashboards/provider.yml
          - key: no-alerts.yml
            path: alerting/no-alerts.yml
          - key: no-plugins.yml
            path: plugins/no-plugins.yml
          - key: barymesh.json
            path: json/barymesh.json
      - name: storage
        emptyDir: {}
      - name: scratch
        emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: barymesh-grafana
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: grafana
    app.kubernetes.io/instance: grafana
spec:
  selector:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: grafana
    app.kubernetes.io/instance: grafana
  ports:
  - name: http
    port: 3000
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: barymesh-grafana
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: grafana
    app.kubernetes.io/instance: grafana
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: grafana
      app.kubernetes.io/instance: grafana
  policyTypes: [Ingress, Egress]
  ingress: []
  egress:
  - to:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
        matchExpressions:
        - key: app.kubernetes.io/instance
          operator: In
          values: [prometheus]
    ports:
    - protocol: TCP
      port: 9090
  - ports:
    - protocol: UDP
      port: 53
    - protocol: TCP
      port: 53
    - protocol: UDP
      port: 5353
    - protocol: TCP
      port: 5353
