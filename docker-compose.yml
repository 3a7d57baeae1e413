# Written by `barymesh deploy`, which replaces it when run again.
services:
  setup:
    build:
      context: "."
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
      source: ./examples/digits/agent-0.png
      target: /data/agent-0/measure-agent-0.png
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./examples/digits/agent-1.png
      target: /data/agent-1/measure-agent-1.png
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./examples/digits/agent-2.png
      target: /data/agent-2/measure-agent-2.png
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./examples/digits/agent-3.png
      target: /data/agent-3/measure-agent-3.png
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./examples/digits/agent-4.png
      target: /data/agent-4/measure-agent-4.png
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./examples/digits/agent-5.png
      target: /data/agent-5/measure-agent-5.png
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./examples/digits/agent-6.png
      target: /data/agent-6/measure-agent-6.png
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./examples/digits/agent-7.png
      target: /data/agent-7/measure-agent-7.png
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./examples/digits/agent-8.png
      target: /data/agent-8/measure-agent-8.png
      read_only: true
      bind:
        create_host_path: false
    - type: bind
      source: ./examples/digits/agent-9.png
      target: /data/agent-9/measure-agent-9.png
      read_only: true
      bind:
        create_host_path: false
    - coordinator-config:/volumes/coordinator
    - operator-config:/volumes/operator
    - prometheus-config:/volumes/prometheus
    - grafana-config:/volumes/grafana
    - agent-0-config:/volumes/agent-0
    - agent-1-config:/volumes/agent-1
    - agent-2-config:/volumes/agent-2
    - agent-3-config:/volumes/agent-3
    - agent-4-config:/volumes/agent-4
    - agent-5-config:/volumes/agent-5
    - agent-6-config:/volumes/agent-6
    - agent-7-config:/volumes/agent-7
    - agent-8-config:/volumes/agent-8
    - agent-9-config:/volumes/agent-9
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
  agent-0:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-0:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "3600", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-0-config:/etc/barymesh:ro', 'agent-0-state:/state']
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
  agent-1:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-1:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "3600", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-1-config:/etc/barymesh:ro', 'agent-1-state:/state']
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
  agent-2:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-2:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "3600", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-2-config:/etc/barymesh:ro', 'agent-2-state:/state']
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
  agent-3:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-3:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "3600", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-3-config:/etc/barymesh:ro', 'agent-3-state:/state']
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
  agent-4:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-4:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "3600", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-4-config:/etc/barymesh:ro', 'agent-4-state:/state']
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
  agent-5:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-5:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "3600", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-5-config:/etc/barymesh:ro', 'agent-5-state:/state']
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
  agent-6:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-6:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "3600", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-6-config:/etc/barymesh:ro', 'agent-6-state:/state']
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
  agent-7:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-7:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "3600", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-7-config:/etc/barymesh:ro', 'agent-7-state:/state']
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
  agent-8:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-8:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "3600", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-8-config:/etc/barymesh:ro', 'agent-8-state:/state']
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
  agent-9:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [agent, /etc/barymesh/site.yaml, --state, /state, --coordinator, 'coordinator:7400', --advertise,
      'agent-9:7400', --metrics, '0.0.0.0:7402', --peer-deadline, "3600", --listen, '0.0.0.0:7400', --health,
      '0.0.0.0:7401', --certs, /etc/barymesh, --log-format, json, --watch]
    volumes: ['agent-9-config:/etc/barymesh:ro', 'agent-9-state:/state']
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
      barymesh.config: sha256-0928781981d410a0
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
      barymesh.config: sha256-d580f5dd6225a487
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
  agent-0-config: {}
  agent-1-config: {}
  agent-2-config: {}
  agent-3-config: {}
  agent-4-config: {}
  agent-5-config: {}
  agent-6-config: {}
  agent-7-config: {}
  agent-8-config: {}
  agent-9-config: {}
  prometheus-state: {}
  agent-0-state: {}
  agent-1-state: {}
  agent-2-state: {}
  agent-3-state: {}
  agent-4-state: {}
  agent-5-state: {}
  agent-6-state: {}
  agent-7-state: {}
  agent-8-state: {}
  agent-9-state: {}
