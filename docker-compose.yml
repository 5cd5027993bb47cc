# A Rillwatch server behind a TLS proxy. docs/deploy.md explains the variables.
x-service: &service
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # rotates by itself

x-build: &build
  context: .
  dockerfile: deploy/Dockerfile
  target: server

x-data: &data
  PGPASSFILE: /secrets/pgpass
  RILLWATCH_DATABASE_URL: postgresql://rillwatch@database/rillwatch
  RILLWATCH_STORE_URL: ${RILLWATCH_STORE_URL:-/store}
  RILLWATCH_STORE_OPTIONS: ${RILLWATCH_STORE_OPTIONS:-}
  RILLWATCH_LOG_FORMAT: json

services:
  # Makes the database's password and the certificates on the first run, then exits.
  secrets:
    <<: *service
    restart: "no"
    build: *build
    entrypoint: [make-secrets, /secrets, /tls, "${RILLWATCH_NAME:-localhost}"]
    command: []
    network_mode: none
    volumes:
      - secrets:/secrets
      - tls:/tls

  database:
    <<: *service
    image: postgres:17-bookworm
    user: postgres
    command: [postgres, -c, jit=off, -c, max_connections=200, -c, log_min_error_statement=panic]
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
    build: *build
    command: [serve, --data, /data, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *data
      RILLWATCH_WORKER: "false"
      RILLWATCH_THIN_AFTER_DAYS: ${RILLWATCH_THIN_AFTER_DAYS:-}
      RILLWATCH_BROKER_URL: mqtt://broker:1883
      RILLWATCH_BROKER_AUTH_DIR: /broker-auth
      RILLWATCH_BROKER_CA_FILE: /secrets/authority.pem
      RILLWATCH_WATCHED_CERT_FILE: /certificate/fullchain.pem
      RILLWATCH_PUBLIC_URL: https://${RILLWATCH_NAME:-localhost}:${RILLWATCH_HTTPS_PORT:-8443}
      RILLWATCH_PUBLIC_BROKER_URL: mqtts://${RILLWATCH_NAME:-localhost}:${RILLWATCH_MQTTS_PORT:-8883}
      FORWARDED_ALLOW_IPS: "*" # it has no published port, and the proxy overwrites these headers
    volumes:
      - data:/data
      - store:/store
      - broker-auth:/broker-auth
      - ${RILLWATCH_CERTIFICATE:-no-certificate}:/certificate:ro
      - secrets:/secrets:ro
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz', timeout=5)"]
      interval: 30s
      start_period: 120s
    stop_grace_period: 40s

  # Its folder is the container's own, and holds only scratch.
  worker:
    <<: *service
    build: *build
    command: [worker, --data, /data]
    deploy:
      replicas: ${RILLWATCH_WORKERS:-1}
    environment: *data
    volumes:
      - store:/store
      - secrets:/secrets:ro
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      test: [CMD, sh, -c, "find /data/worker.alive -mmin -1 | grep -q ."]
      interval: 30s
      start_period: 120s
    stop_grace_period: 40s # it needs up to 30 s to hand back a running job

  # Starts after the server, which writes its passwords. It keeps nothing, so it has no volume of its own.
  broker:
    <<: *service
    build:
      <<: *build
      target: broker
    command: [run-broker, /etc/rillwatch/mosquitto.conf, /broker-auth]
    volumes:
      - broker-auth:/broker-auth:ro
    depends_on:
      server:
        condition: service_started
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/1883"]
      interval: 30s
      start_period: 120s

  # The only way in: HTTPS for people and MQTT over TLS for stations.
  proxy:
    <<: *service
    build:
      <<: *build
      target: proxy
    command: [run-proxy, /etc/rillwatch/nginx.conf, /tls, /certificate]
    ports:
      - ${RILLWATCH_BIND:-127.0.0.1}:${RILLWATCH_HTTPS_PORT:-8443}:8443
      - ${RILLWATCH_BIND:-127.0.0.1}:${RILLWATCH_MQTTS_PORT:-8883}:8883
    volumes:
      - tls:/tls:ro
      - ${RILLWATCH_CERTIFICATE:-no-certificate}:/certificate:ro
    depends_on:
      secrets:
        condition: service_completed_successfully
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/8443 && : </dev/tcp/127.0.0.1/8883"]
      interval: 30s

volumes:
  data:
  store:
  database:
  broker-auth:
  secrets:
  tls:
  no-certificate:
