# Build from the repository's root: docker build -f deploy/Dockerfile --target server .
# All images run as user 10001, because they share volumes.

FROM debian:bookworm-slim AS broker
RUN apt-get update \
    && apt-get install --yes --no-install-recommends mosquitto \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 rillwatch \
    && install -d -m 700 -o rillwatch /broker-auth
COPY deploy/server/mosquitto.conf /etc/rillwatch/
COPY deploy/server/run-broker /usr/local/bin/
USER 10001
EXPOSE 1883
CMD ["run-broker", "/etc/rillwatch/mosquitto.conf", "/broker-auth"]

FROM debian:bookworm-slim AS proxy
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libnginx-mod-stream nginx-light \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 rillwatch \
    && install -d -m 700 -o rillwatch /tls /certificate
COPY deploy/server/nginx.conf /etc/rillwatch/
COPY deploy/server/run-proxy /usr/local/bin/
USER 10001
EXPOSE 8443 8883
CMD ["run-proxy", "/etc/rillwatch/nginx.conf", "/tls", "/certificate"]

FROM python:3.11-slim-bookworm AS install
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY alembic alembic
COPY cli cli
COPY config config
COPY protocol protocol
COPY server server
COPY station station
COPY surface surface
RUN python -m venv /opt/rillwatch && /opt/rillwatch/bin/pip install --no-cache-dir ".[server]"

FROM python:3.11-slim-bookworm AS server
# rasterio's wheel leaves libexpat to the system, and Numba's threads use libgomp.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 libgomp1 openssl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home rillwatch \
    && install -d -m 700 -o rillwatch /data /store /broker-auth /tls /certificate \
    && install -d -m 755 -o rillwatch /secrets
COPY --from=install /opt/rillwatch /opt/rillwatch
COPY deploy/server/make-secrets /usr/local/bin/
ENV PATH=/opt/rillwatch/bin:$PATH NUMBA_CACHE_DIR=/data/kernels PYTHONUNBUFFERED=1
USER 10001
EXPOSE 8000
ENTRYPOINT ["rillwatch"]
CMD ["serve", "--data", "/data", "--host", "0.0.0.0", "--port", "8000"]
