# What this example adds to the rendered project. Compose merges it by itself.
services:
  drift:
    image: ${BARYMESH_IMAGE:-barymesh:0.3.0}
    pull_policy: never
    entrypoint: [python, /drift.py, "${DRIFT_SECONDS:-15}"]
    init: true
    user: "0:0"
    read_only: true
    cap_drop: [ALL]
    cap_add: [DAC_OVERRIDE]
    security_opt: ["no-new-privileges:true"]
    network_mode: none
    volumes:
      - ./drift.py:/drift.py:ro
      - agent-east-config:/sites/east
      - agent-north-config:/sites/north
      - agent-south-config:/sites/south
      - agent-west-config:/sites/west
    depends_on:
      setup: {condition: service_completed_successfully}

  # This site's agent is stopped after a while, stays away, and comes back.
  agent-west:
    init: true
    entrypoint:
      - sh
      - -c
      - while true; do timeout ${PRESENT_SECONDS:-60} barymesh "$$@"; sleep ${ABSENT_SECONDS:-40}; done
      - sh
