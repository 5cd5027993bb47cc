"""Ingest, storage, jobs, health, API and pages. The names in `__all__` are the public interface."""

from rillwatch_server._access.links import sign_in_link
from rillwatch_server._access.tokens import add_token
from rillwatch_server._backend import Backend, open_backend
from rillwatch_server._errors import RefusedError
from rillwatch_server._ingest.archive import import_site
from rillwatch_server._ingest.carried import import_records
from rillwatch_server._outcome import Outcome
from rillwatch_server._serve.run import serve
from rillwatch_server._upkeep.backup import back_up, restore, verify, verify_backup
from rillwatch_server._upkeep.retention import thin
from rillwatch_server._upkeep.site_folders import add_rig

__all__ = [
    "Backend",
    "Outcome",
    "RefusedError",
    "add_rig",
    "add_token",
    "back_up",
    "import_records",
    "import_site",
    "open_backend",
    "restore",
    "serve",
    "sign_in_link",
    "thin",
    "verify",
    "verify_backup",
]
