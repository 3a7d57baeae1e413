# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: barymesh
generatorOptions:
  disableNameSuffixHash: true
secretGenerator:
- name: barymesh-coordinator
  files: [coordinator/ca.crt, coordinator/tls.crt, coordinator/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: coordinator
      app.kubernetes.io/instance: coordinator
- name: barymesh-operator
  files: [operator/ca.crt, operator/tls.crt, operator/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: operator
      app.kubernetes.io/instance: operator
- name: barymesh-agent-0
  files: [agents/agent-0/ca.crt, agents/agent-0/tls.crt, agents/agent-0/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-0
- name: barymesh-agent-1
  files: [agents/agent-1/ca.crt, agents/agent-1/tls.crt, agents/agent-1/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-1
- name: barymesh-agent-2
  files: [agents/agent-2/ca.crt, agents/agent-2/tls.crt, agents/agent-2/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-2
- name: barymesh-agent-3
  files: [agents/agent-3/ca.crt, agents/agent-3/tls.crt, agents/agent-3/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-3
- name: barymesh-agent-4
  files: [agents/agent-4/ca.crt, agents/agent-4/tls.crt, agents/agent-4/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-4
- name: barymesh-agent-5
  files: [agents/agent-5/ca.crt, agents/agent-5/tls.crt, agents/agent-5/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-5
- name: barymesh-agent-6
  files: [agents/agent-6/ca.crt, agents/agent-6/tls.crt, agents/agent-6/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-6
- name: barymesh-agent-7
  files: [agents/agent-7/ca.crt, agents/agent-7/tls.crt, agents/agent-7/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-7
- name: barymesh-agent-8
  files: [agents/agent-8/ca.crt, agents/agent-8/tls.crt, agents/agent-8/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-8
- name: barymesh-agent-9
  files: [agents/agent-9/ca.crt, agents/agent-9/tls.crt, agents/agent-9/tls.key]
  options:
    labels:
      app.kubernetes.io/name: barymesh
      app.kubernetes.io/component: agent
      app.kubernetes.io/instance: agent-9
