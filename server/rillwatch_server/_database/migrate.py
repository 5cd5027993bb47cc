"""Brings a database to the newest Alembic revision."""

from functools import cache
from importlib.resources import files
from pathlib import Path

from alembic import command, op
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Engine

from rillwatch_server._database.connect import Lock, holding
from rillwatch_server._errors import RefusedError


def migrations_folder() -> Path:
    """The copy that a wheel carries inside this package, or else the checkout's own folder."""
    package = Path(__file__).resolve().parents[1]
    carried = package / "_migrations"
    return carried if carried.is_dir() else package.parents[1] / "alembic"


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    return config


def check_revision(revision: str) -> None:
    if revision not in _revisions():
        raise RefusedError(f"the database has revision {revision}, of a newer Rillwatch. Upgrade this one.")


def migrate(engine: Engine, url: str, revision: str | None = None) -> None:
    """To the newest revision, unless another is named."""
    config, known = alembic_config(), _revisions()
    wanted = revision or known[-1]
    with holding(url, Lock.MIGRATION), engine.connect() as connection:
        current = MigrationContext.configure(connection).get_current_revision()
        connection.rollback()
        if current is not None:
            check_revision(current)
            if known.index(current) > known.index(wanted):
                raise RefusedError(
                    f"the database is past revision {wanted}. Use one that no server has opened."
                )
        if current != wanted:
            config.attributes["connection"] = connection
            command.upgrade(config, wanted)


@cache
def _revisions() -> list[str]:
    """Oldest first."""
    return [script.revision for script in ScriptDirectory.from_config(alembic_config()).walk_revisions()][
        ::-1
    ]


def apply_queue_scripts(first: str, last: str) -> None:
    """For revisions: run Procrastinate's own migration scripts from `first` to `last`.

    Its released scripts never change and new ones sort later, so a revision means the same for ever.
    """
    scripts = {path.name: path for path in (files("procrastinate") / "sql" / "migrations").iterdir()}
    names = sorted(name for name in scripts if name.endswith(".sql"))
    driver = op.get_bind().connection.driver_connection
    assert driver
    for name in names[names.index(first) : names.index(last) + 1]:
        driver.execute(scripts[name].read_text(encoding="utf-8"))
