# One server and AGENTS isolated agents. docs/deployment.md lists the variables.

x-confined: &confined
  image: bandit-market:${COMPOSE_PROJECT_NAME:-latest}
  network_mode: none
  read_only: true
  tmpfs: /tmp:mode=1777
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  working_dir: /input

x-python: &python
  HOME: /tmp
  OPENBLAS_NUM_THREADS: 1

services:
  server:
    <<: *confined
    build:
      context: .
      args: [BASE_IMAGE]
    pull_policy: build
    command: python -uP -m market_server.container
    # Docker makes ./results as root. The server hands it to the owner of this file and becomes
    # that user, losing these capabilities, before it reads a market or meets an agent.
    user: "0:0"
    cap_add: [CHOWN, SETGID, SETUID]
    environment:
      <<: *python
      AGENTS: ${AGENTS:-5}
      ARMS: ${ARMS:-}
      MARKET_CLASS: ${MARKET_CLASS:-}
      MARKET_FILE: ${MARKET_FILE:-}
      SEATS: ${SEATS:-}
      GAP: ${GAP:-}
      MIN_GAP: ${MIN_GAP:-}
      CORRELATION: ${CORRELATION:-}
      SEVERAL_STABLE: ${SEVERAL_STABLE:-}
      REWARDS: ${REWARDS:-}
      SIGMA: ${SIGMA:-}
      FRESH_MARKETS: ${FRESH_MARKETS:-}
      ARM_POLICY: ${ARM_POLICY:-}
      MEASURES: ${MEASURES:-}
      MODEL_FILE: ${MODEL_FILE:-}
      ONLY_TRIAL: ${ONLY_TRIAL:-}
      ROUNDS: ${ROUNDS:-}
      TRIALS: ${TRIALS:-}
      SEED: ${SEED:-}
      LANES: ${LANES:-}
      TIMEOUT: ${TIMEOUT:-}
      RESUME: ${RESUME:-}
    volumes:
      - socket:/run/market
      - ./results:/results
      - ./docker-compose.yml:/docker-compose.yml:ro
    secrets:
      - source: market
        target: /input/${MARKET_FILE:-none}
      - source: model
        target: /input/${MODEL_FILE:-no-model}

  agent:
    <<: *confined
    pull_policy: never
    command: python -uP -m agent_client.container
    depends_on: [server]
    deploy:
      replicas: ${AGENTS:-5}
    restart: on-failure:3
    stop_grace_period: 60s # for the policy's `finally` blocks
    environment:
      <<: *python
      MARKET_ENDPOINT: ipc:///run/market/socket
      MARKET_PATIENCE: ${PATIENCE:-60}
      POLICY: ${POLICY:-ucb-d4}
      POLICY_FILE: ${POLICY_FILE:-}
    volumes:
      - socket:/run/market:ro
    secrets:
      - source: policy
        target: /input/${POLICY_FILE:-none}

# Compose mounts these read-only. Unlike a bind's, their path may be relative or absolute, and is
# not made a folder if it is mistyped. They cannot be optional, so any file stands in.
secrets:
  market:
    file: ${MARKET_FILE:-LICENSE}
  model:
    file: ${MODEL_FILE:-LICENSE}
  policy:
    file: ${POLICY_FILE:-LICENSE}

volumes:
  socket:
