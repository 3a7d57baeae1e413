# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: 1
providers:
- name: barymesh
  type: file
  options:
    path: /etc/barymesh/json
