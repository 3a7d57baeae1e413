# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: barymesh-operator
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: operator
spec:
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: operator
      app.kubernetes.io/instance: operator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: barymesh
        app.kubernetes.io/component: operator
        app.kubernetes.io/instance: operator
      annotations: {}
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
      - name: operator
        image: barymesh:0.3.0
        command: [sleep, infinity]
        env:
        - name: HOME
          value: /tmp
        resources:
          requests:
            cpu: "10m"
            memory: "16Mi"
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        volumeMounts:
        - name: keys
          mountPath: /etc/barymesh-keys
          readOnly: true
        - name: scratch
          mountPath: /tmp
          readOnly: false
      volumes:
      - name: keys
        secret:
          secretName: barymesh-operator
          defaultMode: 288
      - name: scratch
        emptyDir: {}
      terminationGracePeriodSeconds: 1
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: barymesh-operator
  labels:
    app.kubernetes.io/name: barymesh
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: operator
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: operator
      app.kubernetes.io/instance: operator
  policyTypes: [Ingress, Egress]
  ingress: []
  egress:
  - to:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: barymesh
          app.kubernetes.io/component: agent
    ports:
    - protocol: TCP
      port: 7400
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
