# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: v1
kind: ConfigMap
metadata:
  name: barymesh-agent-1
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-1
data:
  site.yaml: |
    version: 1
    job: job-cfc0f7941961
    question: question-70a9b8add335
    request: 1d5c4b78bed0.35d6cbd33ccf
    support:
      kind: image
      shape: [28, 28]
    cost: squared
    gamma: 2.0
    method: sinkhorn
    tolerance: 0.0001
    max_rounds: 10000
    seed: 0
    debias: false
    agent:
      name: agent-1
      measure: {kind: image, path: measure-agent-1.png}
binaryData:
  measure-agent-1.png: iVBORw0KGgoAAAANSUhEUgAAABwAAAAcCAAAAABXZoBIAAAA+klEQVR4nGNgGMQgdsnlX78O8WOTEtnw9+2WLZ//XcMmeeZNuxADg8anP3WYcq5/lzMwMDAwNP27DxdjgjFY76xgYGBgYFjDwMGHoZODC0Kr//uXgaHzxzcIfe8agyqGJAz8/o1gY0iyczB8xnQuA9xOCwYGEecadQwpduWkf/8uzD3/8N/HBQwMjDBhTjFjcycGTi0GBoa/TxgWbH2L8C5n57V///79+/Dk179/s4zQjNv57/vmSc42Mgw3/t3hQbfr/z1DBgYGBpbOLy/Q9TEw/DvHwsDAwLH533cHTA/c+DdvY1PC1T/HDbF5r/n7z58/V3tgkxpEAACefFmwfI1N8AAAAABJRU5ErkJggg==
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: barymesh-agent-1
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-1
spec:
  serviceName: barymesh-agents
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-1
  template:
    metadata:
      labels:
        app.kubernetes.io/name: barymesh
        app.kubernetes.io/component: agent
        app.kubernetes.io/instance: agent-1
      annotations:
        barymesh/agent: agent-1
        prometheus.io/scrape: 'true'
        prometheus.io/port: "7402"
        barymesh/config: sha256-e40d2427a519c4c4
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: agent
        image: barymesh:0.3.0
        command: [barymesh]
        args: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'barymesh-coordinator:7400',
          --advertise, 'barymesh-agent-1-0.barymesh-agents:7400', --metrics, '0.0.0.0:7402', --peer-deadline,
          "3600", --listen, '0.0.0.0:7400', --health, '0.0.0.0:7401', --certs, /etc/barymesh-keys, --log-format,
          json, --watch]
        ports:
        - name: grpc
          containerPort: 7400
        - name: health
          containerPort: 7401
        - name: metrics
          containerPort: 7402
        startupProbe:
          grpc:
            port: 7401
          timeoutSeconds: 5
          periodSeconds: 5
          failureThreshold: 360
        readinessProbe:
          grpc:
            port: 7401
          timeoutSeconds: 5
          periodSeconds: 10
        livenessProbe:
          grpc:
            port: 7401
          timeoutSeconds: 5
          periodSeconds: 20
          failureThreshold: 6
        env:
        - name: OPENBLAS_NUM_THREADS
          value: "1"
        resources:
          requests:
            cpu: "50m"
            memory: "128Mi"
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        volumeMounts:
        - name: config
          mountPath: /etc/barymesh
          readOnly: true
        - name: keys
          mountPath: /etc/barymesh-keys
          readOnly: true
        - name: state
          mountPath: /state
          readOnly: false
      volumes:
      - name: config
        configMap:
          name: barymesh-agent-1
          items:
          - key: site.yaml
            path: site.yaml
          - key: measure-agent-1.png
            path: measure-agent-1.png
      - name: keys
        secret:
          secretName: barymesh-agent-1
          defaultMode: 288
      topologySpreadConstraints:
      - maxSkew: 1
        topologyKey: kubernetes.io/hostname
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels:
            app.kubernetes.io/name: barymesh
            app.kubernetes.io/component: agent
  volumeClaimTemplates:
  - metadata:
      name: state
      labels:
        app.kubernetes.io/name: barymesh
        app.kubernetes.io/component: agent
        app.kubernetes.io/instance: agent-1
    spec:
      accessModes: [ReadWriteOnce]
      resources:
        requests:
          storage: "1Gi"
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: barymesh-agent-1
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-1
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-1
  policyTypes: [Ingress, Egress]
  ingress:
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
        matchExpressions:
        - key: app.kubernetes.io/instance
          operator: In
          values: [agent-0, operator]
    ports:
    - protocol: TCP
      port: 7400
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
        matchExpressions:
        - key: app.kubernetes.io/instance
          operator: In
          values: [prometheus]
    ports:
    - protocol: TCP
      port: 7402
  - from:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring
    ports:
    - protocol: TCP
      port: 7402
  egress:
  - to:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
        matchExpressions:
        - key: app.kubernetes.io/instance
          operator: In
          values: [agent-2, coordinator]
    ports:
    - protocol: TCP
      port: 7400
  - ports:
    - protocol: UDP
      port: 53
    - protocol: TCP
      port: 53
    - protocol: UDP
      port: 5353
    - protocol: TCP
      port: 5353
