# Written by `consensim compose`. Results go to ./runs.
#
#   docker compose up
#   DELAY=0.2 ALGORITHM=robust docker compose up
#   ./compose.sh      for scripts: it cleans up, and exits with the run's status
#
# Variables: DELAY, JITTER, DISTRIBUTION, LOSS, BURST, DROPOUT, NOISE, QUANTUM, BANDWIDTH, BITS, SELF_DELAY, ALGORITHM, CLOCK, SPEED, STEP, DURATION, SEED, TIMEOUT, EXPECT.
# PYTHON_IMAGE and BROKER_IMAGE choose the base images.
services:
  setup:
    build:
      context: .
      args: {PYTHON_IMAGE: '${PYTHON_IMAGE:-docker.io/library/python:3.11-slim}'}
    pull_policy: build
    user: 0:0
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, consensim.deploying.prepare, nonconvex]
    volumes: ['broker:/out/broker', 'recording:/out/recording', 'status:/out/status', 'agent1:/out/agent1', 'agent2:/out/agent2', 'agent3:/out/agent3', 'agent4:/out/agent4', 'agent5:/out/agent5', './pyproject.toml:/project/pyproject.toml:ro',
      './agent:/project/agent:ro', './broker:/project/broker:ro', './scenarios:/project/scenarios:ro', './consensim:/project/consensim:ro']
    cap_add: [CHOWN, DAC_OVERRIDE]
    environment: {DELAY: '${DELAY:-}', JITTER: '${JITTER:-}', DISTRIBUTION: '${DISTRIBUTION:-}', LOSS: '${LOSS:-}', BURST: '${BURST:-}', DROPOUT: '${DROPOUT:-}', NOISE: '${NOISE:-}', QUANTUM: '${QUANTUM:-}',
      BANDWIDTH: '${BANDWIDTH:-}', BITS: '${BITS:-}', SELF_DELAY: '${SELF_DELAY:-}', ALGORITHM: '${ALGORITHM:-}', CLOCK: '${CLOCK:-}', SPEED: '${SPEED:-}', STEP: '${STEP:-}', DURATION: '${DURATION:-}',
      SEED: '${SEED:-}', TIMEOUT: '${TIMEOUT:-}', EXPECT: '${EXPECT:-}'}
    network_mode: none
  broker:
    image: ${BROKER_IMAGE:-docker.io/library/eclipse-mosquitto:2.0.22}
    user: 1883:1883
    init: true
    cap_drop: [ALL]
    command: [sh, -c, 'until [ -f /wiring/serve.sh ]; do sleep 1; done; exec sh /wiring/serve.sh /status']
    environment: {XDG_CONFIG_HOME: /wiring}
    volumes: ['broker:/wiring:ro', 'status:/status:ro']
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -t, health, -n]
      interval: 2s
      timeout: 5s
      retries: 30
    depends_on:
      setup: {condition: service_completed_successfully}
  agent1:
    build:
      context: .
      args: {PYTHON_IMAGE: '${PYTHON_IMAGE:-docker.io/library/python:3.11-slim}'}
    pull_policy: build
    user: 1000:1000
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, agent, /brief/config.json]
    volumes: ['agent1:/brief:ro']
    labels: {consensim.agent: '1'}
    depends_on:
      broker: {condition: service_healthy}
  agent2:
    build:
      context: .
      args: {PYTHON_IMAGE: '${PYTHON_IMAGE:-docker.io/library/python:3.11-slim}'}
    pull_policy: build
    user: 1000:1000
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, agent, /brief/config.json]
    volumes: ['agent2:/brief:ro']
    labels: {consensim.agent: '2'}
    depends_on:
      broker: {condition: service_healthy}
  agent3:
    build:
      context: .
      args: {PYTHON_IMAGE: '${PYTHON_IMAGE:-docker.io/library/python:3.11-slim}'}
    pull_policy: build
    user: 1000:1000
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, agent, /brief/config.json]
    volumes: ['agent3:/brief:ro']
    labels: {consensim.agent: '3'}
    depends_on:
      broker: {condition: service_healthy}
  agent4:
    build:
      context: .
      args: {PYTHON_IMAGE: '${PYTHON_IMAGE:-docker.io/library/python:3.11-slim}'}
    pull_policy: build
    user: 1000:1000
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, agent, /brief/config.json]
    volumes: ['agent4:/brief:ro']
    labels: {consensim.agent: '4'}
    depends_on:
      broker: {condition: service_healthy}
  agent5:
    build:
      context: .
      args: {PYTHON_IMAGE: '${PYTHON_IMAGE:-docker.io/library/python:3.11-slim}'}
    pull_policy: build
    user: 1000:1000
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, agent, /brief/config.json]
    volumes: ['agent5:/brief:ro']
    labels: {consensim.agent: '5'}
    depends_on:
      broker: {condition: service_healthy}
  recorder:
    build:
      context: .
      args: {PYTHON_IMAGE: '${PYTHON_IMAGE:-docker.io/library/python:3.11-slim}'}
    pull_policy: build
    user: 0:0
    init: true
    cap_drop: [ALL]
    command: [python, -P, -m, consensim.deploying.record, /brief, /status, /runs, /project-file]
    volumes: ['recording:/brief', 'status:/status', './runs:/runs', './Dockerfile:/project-file:ro']
    cap_add: [CHOWN, DAC_OVERRIDE, KILL, SETGID, SETUID]
    stop_grace_period: 2m
    depends_on:
      broker: {condition: service_healthy}
      agent1: {condition: service_started}
      agent2: {condition: service_started}
      agent3: {condition: service_started}
      agent4: {condition: service_started}
      agent5: {condition: service_started}
volumes:
  broker: {}
  recording: {}
  status: {}
  agent1: {}
  agent2: {}
  agent3: {}
  agent4: {}
  agent5: {}
