# Written by `consensim compose`.
#
#   docker compose up
#   DELAY=0.2 ALGORITHM=robust docker compose up
#   docker compose up --build --abort-on-container-failure --exit-code-from recorder
#
# The last form ends with the run's status, and needs Compose 2.27.
# Variables: DELAY, JITTER, LOSS, ALGORITHM, CLOCK, SPEED, STEP, DURATION, SEED.
# Results go to ./runs. If your user id is not 1000: export HOST_UID=$(id -u) HOST_GID=$(id -g)
services:
  setup:
    build: .
    user: ${HOST_UID:-1000}:${HOST_GID:-1000}
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, consensim.deploy.prepare, nonconvex, --out, /out, --listen, 0.0.0.0, --host, broker, --port, '1883']
    volumes: ['broker:/out/broker', 'recorder:/out/recorder', 'status:/out/status', 'agent1:/out/agent1', 'agent2:/out/agent2', 'agent3:/out/agent3', 'agent4:/out/agent4', 'agent5:/out/agent5']
    environment: {DELAY: '${DELAY:-}', JITTER: '${JITTER:-}', LOSS: '${LOSS:-}', ALGORITHM: '${ALGORITHM:-}', CLOCK: '${CLOCK:-}', SPEED: '${SPEED:-}', STEP: '${STEP:-}', DURATION: '${DURATION:-}', SEED: '${SEED:-}'}
    network_mode: none
  broker:
    image: eclipse-mosquitto:2.0.22
    user: ${HOST_UID:-1000}:${HOST_GID:-1000}
    init: true
    cap_drop: [ALL]
    command: [sh, -c, 'until [ -f /wiring/serve.sh ]; do sleep 1; done; exec sh /wiring/serve.sh /status']
    environment: {XDG_CONFIG_HOME: /wiring}
    volumes: ['broker:/wiring:ro', 'status:/status:ro']
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -t, health, -n]
      interval: 1s
      timeout: 3s
      retries: 30
    depends_on:
      setup: {condition: service_completed_successfully}
  recorder:
    build: .
    user: ${HOST_UID:-1000}:${HOST_GID:-1000}
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, consensim.deploy.record, /brief, /status, /runs]
    volumes: ['recorder:/brief', 'status:/status', './runs:/runs']
    depends_on:
      broker: {condition: service_healthy}
  agent1:
    build: .
    user: ${HOST_UID:-1000}:${HOST_GID:-1000}
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, agent, /brief/ticket.json]
    volumes: ['agent1:/brief:ro']
    labels: {consensim.agent: '1'}
    depends_on:
      broker: {condition: service_healthy}
  agent2:
    build: .
    user: ${HOST_UID:-1000}:${HOST_GID:-1000}
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, agent, /brief/ticket.json]
    volumes: ['agent2:/brief:ro']
    labels: {consensim.agent: '2'}
    depends_on:
      broker: {condition: service_healthy}
  agent3:
    build: .
    user: ${HOST_UID:-1000}:${HOST_GID:-1000}
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, agent, /brief/ticket.json]
    volumes: ['agent3:/brief:ro']
    labels: {consensim.agent: '3'}
    depends_on:
      broker: {condition: service_healthy}
  agent4:
    build: .
    user: ${HOST_UID:-1000}:${HOST_GID:-1000}
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, agent, /brief/ticket.json]
    volumes: ['agent4:/brief:ro']
    labels: {consensim.agent: '4'}
    depends_on:
      broker: {condition: service_healthy}
  agent5:
    build: .
    user: ${HOST_UID:-1000}:${HOST_GID:-1000}
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, agent, /brief/ticket.json]
    volumes: ['agent5:/brief:ro']
    labels: {consensim.agent: '5'}
    depends_on:
      broker: {condition: service_healthy}
volumes:
  broker: {}
  recorder: {}
  status: {}
  agent1: {}
  agent2: {}
  agent3: {}
  agent4: {}
  agent5: {}
