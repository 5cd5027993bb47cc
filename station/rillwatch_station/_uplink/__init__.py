"""The way to the server.

`link` is the MQTT connection, `uplink` sends records and judges the connection by the server's replies,
`upload` sends one file in chunks, and `rationing` says when photos must wait.
"""

from .link import Link, MqttLink
from .rationing import Rationing
from .uplink import Uplink

__all__ = ["Link", "MqttLink", "Rationing", "Uplink"]
