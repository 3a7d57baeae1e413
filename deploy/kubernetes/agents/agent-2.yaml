# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: v1
kind: ConfigMap
metadata:
  name: barymesh-agent-2
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-2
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
      name: agent-2
      measure: {kind: image, path: measure-agent-2.png}
binaryData:
  measure-agent-2.png: iVBORw0KGgoAAAANSUhEUgAAABwAAAAcCAAAAABXZoBIAAABEklEQVR4nMWRPUsDURRER6ME8WNJIwpCIqxghCRqFzt7rcRqq5RmSyslfhTpLGwlf0BQEAlWEkUtBIv8APGxxk7ESliL4EELk7jBV+tUl3u4MwNX+metePufl968hQzMnb0DYCqJWDfK+lV+tJ3pgj7AozHGhABFSVJvm57quZxxXdfd+J2YGJlOfU954G3VWrh/rwGsWdliFeBhzMYKTYCdnAVlt5pAeDxpSUvfQzMM122WJeDK3mQwZ6A2bmXygYthO0s/wfmoJCk5c1Kv168XJPVJkmaPJiQz9aLdmLykJBVuO4dDBwCvQfDR/stmxDZ+SFSlYjwaulRr7Rt5x3Fav+rpOC+nyqrcKLizV/4rfQGHIpJ83K7MnQAAAABJRU5ErkJggg==
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: barymesh-agent-2
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-2
spec:
  serviceName: barymesh-agents
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-2
  template:
    metadata:
      labels:
        app.kubernetes.io/name: barymesh
        app.kubernetes.io/component: agent
        app.kubernetes.io/instance: agent-2
      annotations:
        barymesh/agent: agent-2
        prometheus.io/scrape: 'true'
        prometheus.io/port: "7402"
        barymesh/config: sha256-3322abaea9ba6274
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
          --advertise, 'barymesh-agent-2-0.barymesh-agents:7400', --metrics, '0.0.0.0:7402', --peer-deadline,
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
          name: barymesh-agent-2
          items:
          - key: site.yaml
            path: site.yaml
          - key: measure-agent-2.png
            path: measure-agent-2.png
      - name: keys
        secret:
          secretName: barymesh-agent-2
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
        app.kubernetes.io/instance: agent-2
    spec:
      accessModes: [ReadWriteOnce]
      resources:
        requests:
          storage: "1Gi"
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: barymesh-agent-2
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-2
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-2
  policyTypes: [Ingress, Egress]
  ingress:
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
        matchExpressions:
        - key: app.kubernetes.io/instance
          operator: In
          values: [agent-1, operator]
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
          values: [agent-3, coordinator]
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
