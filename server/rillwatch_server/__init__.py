"""Ingest, storage, jobs, health, API and pages. The names in `__all__` are the public interface."""

from rillwatch_server._access.links import sign_in_link
from rillwatch_server._access.tokens import add_token
from rillwatch_server._backend import Backend, open_backend
from rillwatch_server._errors import RefusedError
from rillwatch_server._ingest.carried import Imported, import_records
from rillwatch_server._rigs.register import add_rig
from rillwatch_server._serve import serve

__all__ = [
    "Backend",
    "Imported",
    "RefusedError",
    "add_rig",
    "add_token",
    "import_records",
    "open_backend",
    "serve",
    "sign_in_link",
]
