"""The queue on the station's disk. Nothing leaves it before the server's receipt.

`database` is the SQLite file, `outbox` its records, `files` the photos that lie beside it, and `carry`
the copy that goes home on a USB stick.
"""

from .outbox import Stamp
from .spool import Spool, open_spool

__all__ = ["Spool", "Stamp", "open_spool"]
