# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: v1
kind: ConfigMap
metadata:
  name: barymesh-agent-0
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-0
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
      name: agent-0
      measure: {kind: image, path: measure-agent-0.png}
binaryData:
  measure-agent-0.png: iVBORw0KGgoAAAANSUhEUgAAABwAAAAcCAAAAABXZoBIAAABD0lEQVR4nGNgGGSAEY3Py+Mt1vsTq1LF6Rf+/PkzCZuUxowvf/4+uPznhQaGFP+M93/+/Lkhr/rnjw2GZMKfP3/+3JRlQJJkgkuGMjA8WO36mAHJTBY4KzVt151XDAwM4ti9BQFzEcayoEjkcTP+12U4dhxTC5fp5r9////9+0QZQ4rV7PGfz09Wffrz53kpG5ocm9+fP7XWDEIX/vz58yecHVVf+58/WwQYRE///d649s+fHU6GhnA55o4/H7MEGUxP/LnhyMDnsfjjnz/34ZKZfz5FCHmu+vKnTpaBgYGBIXLLFlW45PM/X8/e+PPnTw0zFo+f//Pnz59NJSqovoZGNm+A0at5739h0Ta4AABroXIjERrLHgAAAABJRU5ErkJggg==
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: barymesh-agent-0
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-0
spec:
  serviceName: barymesh-agents
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: barymesh
        app.kubernetes.io/component: agent
        app.kubernetes.io/instance: agent-0
      annotations:
        barymesh/agent: agent-0
        prometheus.io/scrape: 'true'
        prometheus.io/port: "7402"
        barymesh/config: sha256-4d35b46ad7cd656b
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
          --advertise, 'barymesh-agent-0-0.barymesh-agents:7400', --metrics, '0.0.0.0:7402', --peer-deadline,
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
          name: barymesh-agent-0
          items:
          - key: site.yaml
            path: site.yaml
          - key: measure-agent-0.png
            path: measure-agent-0.png
      - name: keys
        secret:
          secretName: barymesh-agent-0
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
        app.kubernetes.io/instance: agent-0
    spec:
      accessModes: [ReadWriteOnce]
      resources:
        requests:
          storage: "1Gi"
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: barymesh-agent-0
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: agent
    app.kubernetes.io/instance: agent-0
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-0
  policyTypes: [Ingress, Egress]
  ingress:
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
        matchExpressions:
        - key: app.kubernetes.io/instance
          operator: In
          values: [operator]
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
          values: [agent-1, agent-9, coordinator]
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
