# A Rillwatch server with PostgreSQL and Mosquitto. docs/deploy.md explains the variables.
x-service: &service
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # rotates by itself

x-server-build: &server-build
  context: .
  dockerfile: deploy/Dockerfile
  target: server

services:
  # Makes the database's password on the first run, then exits.
  secrets:
    <<: *service
    restart: "no"
    build: *server-build
    entrypoint: [make-secrets, /secrets]
    command: []
    network_mode: none
    volumes:
      - secrets:/secrets

  database:
    <<: *service
    image: postgres:17-bookworm
    user: postgres
    shm_size: 256m
    environment:
      POSTGRES_USER: rillwatch
      POSTGRES_DB: rillwatch
      POSTGRES_PASSWORD_FILE: /secrets/database-password
    volumes:
      - database:/var/lib/postgresql/data
      - secrets:/secrets:ro
    depends_on:
      secrets:
        condition: service_completed_successfully
    healthcheck:
      # Over TCP, because the image's first-run set-up answers on the socket too early.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=rillwatch]
      interval: 10s
      start_period: 60s
    stop_grace_period: 60s

  server:
    <<: *service
    build: *server-build
    environment:
      PGPASSFILE: /secrets/pgpass
      RILLWATCH_DATABASE_URL: postgresql://rillwatch@database/rillwatch
      RILLWATCH_BROKER_URL: mqtt://broker:1883
      RILLWATCH_BROKER_AUTH_DIR: /broker-auth
      RILLWATCH_PUBLIC_URL: ${RILLWATCH_PUBLIC_URL:-http://localhost:8000}
      RILLWATCH_PUBLIC_BROKER_URL: ${RILLWATCH_PUBLIC_BROKER_URL:-mqtt://localhost:1883}
      FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1}
    ports:
      - ${RILLWATCH_WEB_BIND:-127.0.0.1:8000}:8000
    volumes:
      - data:/data
      - broker-auth:/broker-auth
      - secrets:/secrets:ro
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz', timeout=5)"]
      interval: 30s
      start_period: 120s
    stop_grace_period: 40s # `serve` needs up to 30 s to hand back a running job

  # Starts after the server, which writes its passwords. It keeps nothing, so it has no volume of its own.
  broker:
    <<: *service
    build:
      <<: *server-build
      target: broker
    ports:
      - ${RILLWATCH_MQTT_BIND:-127.0.0.1:1883}:1883
    volumes:
      - broker-auth:/broker-auth:ro
    depends_on:
      server:
        condition: service_started
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/1883"]
      interval: 30s
      start_period: 120s

volumes:
  data:
  database:
  broker-auth:
  secrets:
