# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: v1
kind: ConfigMap
metadata:
  name: barymesh-agent-9
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-9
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
      name: agent-9
      measure: {kind: image, path: measure-agent-9.png}
binaryData:
  measure-agent-9.png: iVBORw0KGgoAAAANSUhEUgAAABwAAAAcCAAAAABXZoBIAAAAxUlEQVR4nGNgoAZQf/LvgTIuyXN///69l4hD0jhLr+/e707cRmve/RWCW9b6bw9uSb2/d+BsJkxpbkU8kmIOOCUzGL4/xWUl35G/u3G6Z9rfv9G49AW/+vtQCodk5N+/X3NxyLm++ovLRm6v13//npbBKie+8u/fb48dGBgYGPhQZTh7pn34+/fvQRE2BgZepdNOKJI7/0LBuv7+a3//5qFIfvz79/f3799/QFS8N0aRLPvS7s/AwKAw8+/fv3/XoMoNFQAA4dRZfUDiQiIAAAAASUVORK5CYII=
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: barymesh-agent-9
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-9
spec:
  serviceName: barymesh-agents
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-9
  template:
    metadata:
      labels:
        app.kubernetes.io/name: barymesh
        app.kubernetes.io/component: agent
        app.kubernetes.io/instance: agent-9
      annotations:
        barymesh/agent: agent-9
        prometheus.io/scrape: 'true'
        prometheus.io/port: "7402"
        barymesh/config: sha256-6fd0df674f5012c9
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
          --advertise, 'barymesh-agent-9-0.barymesh-agents:7400', --metrics, '0.0.0.0:7402', --peer-deadline,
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
          name: barymesh-agent-9
          items:
          - key: site.yaml
            path: site.yaml
          - key: measure-agent-9.png
            path: measure-agent-9.png
      - name: keys
        secret:
          secretName: barymesh-agent-9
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
        app.kubernetes.io/instance: agent-9
    spec:
      accessModes: [ReadWriteOnce]
      resources:
        requests:
          storage: "1Gi"
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: barymesh-agent-9
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-9
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-9
  policyTypes: [Ingress, Egress]
  ingress:
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
        matchExpressions:
        - key: app.kubernetes.io/instance
          operator: In
          values: [agent-0, agent-8, operator]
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
          values: [coordinator]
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
