# Four validators, an aggregator and four homes, on synthetic data and a fast clock. Settings are in .env.
# See docs/operator/docker.md. `wattmesh devnet up --docker` reads this same file.

x-build: &build
  context: ..
  dockerfile: docker/Dockerfile
  args:
    GO_IMAGE: ${WATTMESH_GO_IMAGE}
    PYTHON_IMAGE: ${WATTMESH_PYTHON_IMAGE}
    PIP_IMAGE: ${WATTMESH_PIP_IMAGE}

x-container: &container
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging:
    driver: json-file
    options: {max-size: 5m, max-file: "2"}

x-check: &check
  interval: 10s
  timeout: 20s
  start_period: 300s

x-validator: &validator
  <<: *container
  image: ${COMPOSE_PROJECT_NAME}-node
  labels: {wattmesh.role: validator}
  command:
    - --mine
    - --permissioned
    - --http
    - --http.addr=0.0.0.0
    - --http.vhosts=localhost,validator-1,validator-2,validator-3,validator-4
    - --ws
    - --ws.addr=0.0.0.0
    - --ws.port=8545
  healthcheck:
    <<: *check
    # With two peers, a validator is part of a quorum.
    test: [CMD, /bin/health, --peers=2]
    interval: 3s
  # The first builds the image for all.
  depends_on:
    validator-1: {condition: service_started}

x-home: &home
  <<: *container
  image: ${COMPOSE_PROJECT_NAME}-services
  labels: {wattmesh.role: home}
  # The home's name is $0. Only its address leaves its volume.
  entrypoint:
    - sh
    - -ec
    - |
      wattmesh key /data/home.key >/roster/$$0.new
      mv /roster/$$0.new /roster/$$0
      exec wattmesh agent /devnet/$$0.yaml
  healthcheck: &service-check
    <<: *check
    test: [CMD, wattmesh, health, /data/state, --chain]
  depends_on:
    setup: {condition: service_completed_successfully}

x-volume: &volume
  labels: {wattmesh.devnet: "1"}

services:
  # Makes the validators' keys, the genesis, the peer lists and the clock, if they are missing.
  setup:
    <<: *container
    image: ${COMPOSE_PROJECT_NAME}-services
    build: {<<: *build, target: services}
    labels: {wattmesh.role: task}
    entrypoint: [python3, -m, wattmesh.compose.inside]
    command: [setup]
    restart: "no"
    volumes:
      - validator-1:/nodes/validator-1
      - validator-2:/nodes/validator-2
      - validator-3:/nodes/validator-3
      - validator-4:/nodes/validator-4
      - clock:/clock

  validator-1:
    <<: *validator
    build: {<<: *build, target: node}
    ports: ["127.0.0.1:${WATTMESH_PORT_1}:8545"]
    volumes: ["validator-1:/data"]
    depends_on:
      setup: {condition: service_completed_successfully}
  validator-2:
    <<: *validator
    ports: ["127.0.0.1:${WATTMESH_PORT_2}:8545"]
    volumes: ["validator-2:/data"]
  validator-3:
    <<: *validator
    ports: ["127.0.0.1:${WATTMESH_PORT_3}:8545"]
    volumes: ["validator-3:/data"]
  validator-4:
    <<: *validator
    ports: ["127.0.0.1:${WATTMESH_PORT_4}:8545"]
    volumes: ["validator-4:/data"]

  home-1:
    <<: *home
    command: [home-1]
    volumes: ["home-1:/data", "roster:/roster", "clock:/clock:ro"]
  home-2:
    <<: *home
    command: [home-2]
    volumes: ["home-2:/data", "roster:/roster", "clock:/clock:ro"]
  home-3:
    <<: *home
    command: [home-3]
    volumes: ["home-3:/data", "roster:/roster", "clock:/clock:ro"]
  home-4:
    <<: *home
    command: [home-4]
    volumes: ["home-4:/data", "roster:/roster", "clock:/clock:ro"]

  # Founds the community, and admits and funds each home in devnet/, if that is still to do.
  enrol:
    <<: *container
    image: ${COMPOSE_PROJECT_NAME}-services
    labels: {wattmesh.role: task}
    entrypoint: [python3, -m, wattmesh.compose.inside]
    command: [enrol]
    restart: "no"
    volumes: ["aggregator:/data", "roster:/roster"]
    depends_on:
      validator-1: {condition: service_healthy}
      validator-2: {condition: service_healthy}
      validator-3: {condition: service_healthy}
      validator-4: {condition: service_healthy}
      home-1: {condition: service_started}
      home-2: {condition: service_started}
      home-3: {condition: service_started}
      home-4: {condition: service_started}

  aggregator:
    <<: *container
    image: ${COMPOSE_PROJECT_NAME}-services
    labels: {wattmesh.role: aggregator}
    command: [aggregator, run, /devnet/aggregator.yaml]
    volumes: ["aggregator:/data", "clock:/clock:ro"]
    healthcheck: *service-check
    depends_on:
      enrol: {condition: service_completed_successfully}

  clock:
    <<: *container
    image: ${COMPOSE_PROJECT_NAME}-services
    labels: {wattmesh.role: clock}
    entrypoint: [python3, -m, wattmesh.compose.inside]
    command: [clock, "--speed=${WATTMESH_SPEED}"]
    volumes: ["clock:/clock", "roster:/roster:ro"]
    healthcheck:
      <<: *check
      test: [CMD, wattmesh, health, /tmp/state, --chain]
    depends_on:
      enrol: {condition: service_completed_successfully}

volumes:
  validator-1: *volume
  validator-2: *volume
  validator-3: *volume
  validator-4: *volume
  home-1: *volume
  home-2: *volume
  home-3: *volume
  home-4: *volume
  aggregator: *volume
  roster: *volume
  clock: *volume
