"""Which ports the server listens on, and the addresses that it gives out."""

import logging
import socket
from urllib.parse import urlsplit

from rillwatch_server._errors import RefusedError
from rillwatch_server._settings.folder import Addresses
from rillwatch_server._settings.values import Settings

WEB_PORT = 8000
MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883}

log = logging.getLogger(__name__)


def listen(host: str, port: int | None, usual: int) -> socket.socket:
    """Listen on `port`. Where none was asked for, take `usual`, or any port if that is in use."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, usual if port is None else port), family=family, backlog=512)
    except OSError as error:
        if port is not None:
            raise RefusedError(f"cannot listen on {host}, port {port}: {error.strerror}") from None
    free = listen(host, 0, usual)
    log.warning("Port %d is in use, so port %d takes its place.", usual, free.getsockname()[1])
    return free


def broker_scheme(settings: Settings) -> str:
    """The scheme of the embedded broker."""
    return "mqtts" if settings.tls_cert_file else "mqtt"


def public_addresses(settings: Settings, port: int | None = None, mqtt_port: int | None = None) -> Addresses:
    """The addresses for phones and stations. Without ports, those that `serve` would try first."""
    own = f"{_reachable(settings.host)}:{port or settings.port or WEB_PORT}"
    url = settings.public_url or f"{'https' if settings.https else 'http'}://{own}"
    if outside := settings.public_broker_url or settings.broker_url:
        parts = urlsplit(outside)
        scheme, host = parts.scheme, _reachable(parts.hostname or "")
        return Addresses(url, f"{scheme}://{host}:{parts.port or MQTT_PORTS[scheme]}", port, mqtt_port)
    scheme = broker_scheme(settings)
    host = _reachable(settings.mqtt_host or settings.host, urlsplit(settings.public_url or "").hostname)
    broker_port = mqtt_port or settings.mqtt_port or MQTT_PORTS[scheme]
    return Addresses(url, f"{scheme}://{host}:{broker_port}", port, mqtt_port)


def _reachable(host: str, public_name: str | None = None) -> str:
    """`host` as it stands in a URL. "Every interface" is no address that one can call."""
    if host in ("0.0.0.0", "::", ""):
        host = public_name or socket.gethostname()
    return f"[{host}]" if ":" in host else host
