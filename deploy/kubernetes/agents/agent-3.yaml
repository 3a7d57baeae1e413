# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: v1
kind: ConfigMap
metadata:
  name: barymesh-agent-3
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-3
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
      name: agent-3
      measure: {kind: image, path: measure-agent-3.png}
binaryData:
  measure-agent-3.png: iVBORw0KGgoAAAANSUhEUgAAABwAAAAcCAAAAABXZoBIAAAA+UlEQVR4nGNgGJQgYO+////+/VuXKm/EgyH36S8U3Hh07sQJKxTJ1L8o4LEpsuRvVMm/P7cKMjAwMDAwMjAwMFTFMJyYz2CSyqDCDFVucBnTYZnFxW///v37928jdofzSqz4+PfvcRzeYkr7/PdvOA5Jgb9//x4Vwy4ntu3v39+pWKWYk4/9/fsdh3OS//79+3c/VqnSB1/+/n0vJ45Fymrl1b9//x71x6ov7O/fv586BbDbd+Pv37+9dhxIIoxwFusrPgYGBob13xgY5p34/xNVY8B3pHg57oRmbPzxx1CpO89Ovsaw1SQ5ed3fv3+r1C3FkrG7iyoAAH3ClZcvv1K8AAAAAElFTkSuQmCC
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: barymesh-agent-3
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-3
spec:
  serviceName: barymesh-agents
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-3
  template:
    metadata:
      labels:
        app.kubernetes.io/name: barymesh
        app.kubernetes.io/component: agent
        app.kubernetes.io/instance: agent-3
      annotations:
        barymesh/agent: agent-3
        prometheus.io/scrape: 'true'
        prometheus.io/port: "7402"
        barymesh/config: sha256-cd4f8ea1df8fa48c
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
          --advertise, 'barymesh-agent-3-0.barymesh-agents:7400', --metrics, '0.0.0.0:7402', --peer-deadline,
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
          name: barymesh-agent-3
          items:
          - key: site.yaml
            path: site.yaml
          - key: measure-agent-3.png
            path: measure-agent-3.png
      - name: keys
        secret:
          secretName: barymesh-agent-3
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
        app.kubernetes.io/instance: agent-3
    spec:
      accessModes: [ReadWriteOnce]
      resources:
        requests:
          storage: "1Gi"
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: barymesh-agent-3
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-3
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-3
  policyTypes: [Ingress, Egress]
  ingress:
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
        matchExpressions:
        - key: app.kubernetes.io/instance
          operator: In
          values: [agent-2, operator]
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
          values: [agent-4, coordinator]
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
