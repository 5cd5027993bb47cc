"""Ingest, storage, jobs, health, API and pages. The names in `__all__` are the public interface."""

from rillwatch_server._access.links import first_admin_link, sign_in_link
from rillwatch_server._access.shell import TokenInfo, add_user, list_tokens, reset_user, revoke_token
from rillwatch_server._access.tokens import add_token
from rillwatch_server._backend import Backend, is_server_folder, open_backend
from rillwatch_server._errors import RefusedError
from rillwatch_server._ingest.archive import import_site
from rillwatch_server._ingest.carried import import_records
from rillwatch_server._outcome import Outcome
from rillwatch_server._rigs.summary import EpochSummary, RigSummary, rig_summaries
from rillwatch_server._serve.run import serve, work
from rillwatch_server._settings.logs import log_to_stderr
from rillwatch_server._upkeep.backup import back_up, restore, verify, verify_backup
from rillwatch_server._upkeep.older import measure_older
from rillwatch_server._upkeep.retention import thin
from rillwatch_server._upkeep.site_folders import add_rig, export_rig

__all__ = [
    "Backend",
    "EpochSummary",
    "Outcome",
    "RefusedError",
    "RigSummary",
    "TokenInfo",
    "add_rig",
    "add_token",
    "add_user",
    "back_up",
    "export_rig",
    "first_admin_link",
    "import_records",
    "import_site",
    "is_server_folder",
    "list_tokens",
    "log_to_stderr",
    "measure_older",
    "open_backend",
    "reset_user",
    "restore",
    "revoke_token",
    "rig_summaries",
    "serve",
    "sign_in_link",
    "thin",
    "verify",
    "verify_backup",
    "work",
]
