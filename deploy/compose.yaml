# Needs FLEETCALL_ADMIN_TOKEN and NATS_PASSWORD, for example in deploy/.env. See docs/deploy.md.
name: fleetcall

x-service: &service
  image: fleetcall
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  # Longer than a drain and the last writes.
  stop_grace_period: 35s
  depends_on: [nats]
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:9464/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
    interval: 10s
    start_period: 30s

x-settings: &settings
  FLEETCALL_MONITOR_PORT: "9464"
  # Cleartext stays inside the Compose network, and the ports are published on loopback only.
  FLEETCALL_INSECURE: "true"

x-secrets: &secrets
  FLEETCALL_ADMIN_TOKEN: ${FLEETCALL_ADMIN_TOKEN:?set it to a long random text}
  FLEETCALL_NATS_URL: nats://nats:4222
  FLEETCALL_NATS_USER: fleetcall
  FLEETCALL_NATS_PASSWORD: ${NATS_PASSWORD:?set it to random letters and digits}

x-dispatcher: &dispatcher
  <<: *service
  command: [serve, dispatcher]
  environment: { <<: [*settings, *secrets] }
  ulimits: { nofile: 65536 }

services:
  nats:
    image: nats:2.14.11
    restart: unless-stopped
    command: [--config, /etc/nats/nats.conf]
    environment:
      # nats-server reads a variable as configuration text, so the quotes are part of the value.
      NATS_PASSWORD: '"${NATS_PASSWORD}"'
    volumes: [./nats.conf:/etc/nats/nats.conf:ro, data:/data]

  registry:
    <<: *service
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [serve, registry]
    environment: { <<: [*settings, *secrets] }

  dispatcher-1:
    <<: *dispatcher
    ports: ["127.0.0.1:7470:7470"]

  dispatcher-2:
    <<: *dispatcher
    ports: ["127.0.0.1:7480:7470"]

  gateway:
    <<: *service
    command: [serve, gateway]
    environment:
      <<: *settings
      FLEETCALL_DISPATCHER_URL: http://dispatcher-1:7470,http://dispatcher-2:7470
    ports: ["127.0.0.1:7472:7472"]

volumes:
  data:
