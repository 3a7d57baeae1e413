# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: v1
kind: ConfigMap
metadata:
  name: barymesh-coordinator
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/instance: coordinator
data:
  graph.json: |
    {"version":1,"job":"job-cfc0f7941961","agents":["agent-0","agent-1","agent-2","agent-3","agent-4","agent-5","agent-6","agent-7","agent-8","agent-9"],"edges":[["agent-0","agent-1"],["agent-0","agent-9"],["agent-1","agent-2"],["agent-2","agent-3"],["agent-3","agent-4"],["agent-4","agent-5"],["agent-5","agent-6"],["agent-6","agent-7"],["agent-7","agent-8"],["agent-8","agent-9"]],"question":"question-70a9b8add335","requests":{"agent-0":"1d5c4b78bed0.35d6cbd33ccf","agent-1":"1d5c4b78bed0.35d6cbd33ccf","agent-2":"1d5c4b78bed0.35d6cbd33ccf","agent-3":"1d5c4b78bed0.35d6cbd33ccf","agent-4":"1d5c4b78bed0.35d6cbd33ccf","agent-5":"1d5c4b78bed0.35d6cbd33ccf","agent-6":"1d5c4b78bed0.35d6cbd33ccf","agent-7":"1d5c4b78bed0.35d6cbd33ccf","agent-8":"1d5c4b78bed0.35d6cbd33ccf","agent-9":"1d5c4b78bed0.35d6cbd33ccf"}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: barymesh-coordinator
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/instance: coordinator
spec:
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: coordinator
      app.kubernetes.io/instance: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: barymesh
        app.kubernetes.io/component: coordinator
        app.kubernetes.io/instance: coordinator
      annotations:
        barymesh/config: sha256-0a8e40c55fbdbcf9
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
      - name: coordinator
        image: barymesh:0.3.0
        command: [barymesh]
        args: [coordinator, /etc/barymesh/graph.json, --listen, '0.0.0.0:7400', --health, '0.0.0.0:7401',
          --certs, /etc/barymesh-keys, --log-format, json]
        ports:
        - name: grpc
          containerPort: 7400
        - name: health
          containerPort: 7401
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
        resources:
          requests:
            cpu: "50m"
            memory: "96Mi"
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        volumeMounts:
        - name: keys
          mountPath: /etc/barymesh-keys
          readOnly: true
        - name: config
          mountPath: /etc/barymesh
          readOnly: true
      volumes:
      - name: keys
        secret:
          secretName: barymesh-coordinator
          defaultMode: 288
      - name: config
        configMap:
          name: barymesh-coordinator
          items:
          - key: graph.json
            path: graph.json
---
apiVersion: v1
kind: Service
metadata:
  name: barymesh-coordinator
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/instance: coordinator
spec:
  selector:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/instance: coordinator
  ports:
  - name: grpc
    port: 7400
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: barymesh-coordinator
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/instance: coordinator
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: coordinator
      app.kubernetes.io/instance: coordinator
  policyTypes: [Ingress, Egress]
  ingress:
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
          app.kubernetes.io/component: agent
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
          values: [operator]
    ports:
    - protocol: TCP
      port: 7400
  egress: []
