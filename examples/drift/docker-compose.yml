# Written by `barymesh deploy`, which replaces it when run again.
services:
  setup:
    build:
      context: ../..
      args:
        BASE_IMAGE: ${BARYMESH_BASE_IMAGE:-python:3.11-slim-bookworm}
        EXTRAS: ''
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    entrypoint: [python, -m, barymesh_cli.deploy.stage]
    user: 0:0
    cap_add: [CHOWN, DAC_OVERRIDE]
    network_mode: none
    volumes:
    - type: bind
      source: ./deploy/compose
      target: /rendered
      read_only: true
      bind:
        create_host_path: false
    - authority:/authority
    - type: bind
      source: ./east.csv
      target: /data/agent-east/measure-east.csv
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./north.csv
      target: /data/agent-north/measure-north.csv
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./south.csv
      target: /data/agent-south/measure-south.csv
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./west.csv
      target: /data/agent-west/measure-west.csv
      read_only: true
      bind:
        create_host_path: false
    - coordinator-config:/volumes/coordinator
    - operator-config:/volumes/operator
    - prometheus-config:/volumes/prometheus
    - grafana-config:/volumes/grafana
    - agent-east-config:/volumes/agent-east
    - agent-north-config:/volumes/agent-north
    - agent-south-config:/volumes/agent-south
    - agent-west-config:/volumes/agent-west
  coordinator:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    entrypoint: [python, -m, barymesh_cli.deploy.after_scrape]
    command: [coordinator, /etc/barymesh/graph.json, --listen, '0.0.0.0:7400', --health, '0.0.0.0:7401',
      --certs, /etc/barymesh, --log-format, json]
    volumes: ['coordinator-config:/etc/barymesh:ro']
    networks: [mesh]
    healthcheck:
      test: [CMD, python, -m, barymesh_cli.deploy.probe]
      interval: "15s"
      timeout: "10s"
      start_period: "2m"
    restart: unless-stopped
    depends_on:
      setup:
        condition: service_completed_successfully
  agent-east:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-east:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "10", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-east-config:/etc/barymesh:ro', 'agent-east-state:/state']
    networks: [mesh]
    healthcheck:
      test: [CMD, python, -m, barymesh_cli.deploy.probe]
      interval: "15s"
      timeout: "10s"
      start_period: "2m"
    restart: unless-stopped
    depends_on:
      setup:
        condition: service_completed_successfully
    environment:
      OPENBLAS_NUM_THREADS: ${BARYMESH_THREADS:-1}
  agent-north:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-north:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "10", --listen, '0.0.0.0:7400',
      --health, '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-north-config:/etc/barymesh:ro', 'agent-north-state:/state']
    networks: [mesh]
    healthcheck:
      test: [CMD, python, -m, barymesh_cli.deploy.probe]
      interval: "15s"
      timeout: "10s"
      start_period: "2m"
    restart: unless-stopped
    depends_on:
      setup:
        condition: service_completed_successfully
    environment:
      OPENBLAS_NUM_THREADS: ${BARYMESH_THREADS:-1}
  agent-south:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-south:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "10", --listen, '0.0.0.0:7400',
      --health, '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-south-config:/etc/barymesh:ro', 'agent-south-state:/state']
    networks: [mesh]
    healthcheck:
      test: [CMD, python, -m, barymesh_cli.deploy.probe]
      interval: "15s"
      timeout: "10s"
      start_period: "2m"
    restart: unless-stopped
    depends_on:
      setup:
        condition: service_completed_successfully
    environment:
      OPENBLAS_NUM_THREADS: ${BARYMESH_THREADS:-1}
  agent-west:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-west:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "10", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-west-config:/etc/barymesh:ro', 'agent-west-state:/state']
    networks: [mesh]
    healthcheck:
      test: [CMD, python, -m, barymesh_cli.deploy.probe]
      interval: "15s"
      timeout: "10s"
      start_period: "2m"
    restart: unless-stopped
    depends_on:
      setup:
        condition: service_completed_successfully
    environment:
      OPENBLAS_NUM_THREADS: ${BARYMESH_THREADS:-1}
  results:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    entrypoint: [python, -m, barymesh_cli.deploy.collect]
    user: 0:0
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    command: ['coordinator:7400']
    working_dir: /
    environment:
      HOME: /tmp
      GRPC_VERBOSITY: NONE
    volumes:
    - operator-config:/etc/barymesh:ro
    - type: bind
      source: ./docker-compose.yml
      target: /owned
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./results
      target: /results
      read_only: false
      bind:
        create_host_path: true
    tmpfs: [/tmp]
    networks: [mesh]
    depends_on:
      setup:
        condition: service_completed_successfully
    labels:
      barymesh.config: sha256-ca732635c52c265e
  status:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    profiles: [operator]
    entrypoint: [barymesh, status, --coordinator, 'coordinator:7400', --certs, /etc/barymesh]
    volumes: ['operator-config:/etc/barymesh:ro']
    networks: [mesh]
  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    ports: ['127.0.0.1:${PROMETHEUS_PORT:-9090}:9090']
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    restart: unless-stopped
    depends_on:
      setup:
        condition: service_completed_successfully
    command: [--config.file=/etc/barymesh/prometheus.yml, --storage.tsdb.path=/prometheus]
    volumes: ['prometheus-config:/etc/barymesh:ro', 'prometheus-state:/prometheus']
    networks: [mesh, dashboards]
    labels:
      barymesh.config: sha256-32a9b97d2468c8cc
  grafana:
    image: ${GRAFANA_IMAGE:-grafana/grafana:11.6.0}
    ports: ['127.0.0.1:${GRAFANA_PORT:-3000}:3000']
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    restart: unless-stopped
    depends_on:
      setup:
        condition: service_completed_successfully
    environment:
      GF_PATHS_PROVISIONING: /etc/barymesh
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/barymesh/json/barymesh.json
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: 'false'
      GF_AUTH_DISABLE_LOGIN_FORM: 'true'
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: 'true'
      GF_ANALYTICS_REPORTING_ENABLED: 'false'
      GF_ANALYTICS_CHECK_FOR_UPDATES: 'false'
      GF_PLUGINS_PREINSTALL_DISABLED: 'true'
      GF_LOG_LEVEL: warn
    volumes: ['grafana-config:/etc/barymesh:ro']
    networks: [dashboards]
    labels:
      barymesh.config: sha256-32bc05550a7dc11f
networks:
  mesh:
    internal: true
  dashboards: {}
volumes:
  authority: {}
  coordinator-config: {}
  operator-config: {}
  prometheus-config: {}
  grafana-config: {}
  agent-east-config: {}
  agent-north-config: {}
  agent-south-config: {}
  agent-west-config: {}
  prometheus-state: {}
  agent-east-state: {}
  agent-north-state: {}
  agent-south-state: {}
  agent-west-state: {}
