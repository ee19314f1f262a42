"""Reaches the results database, brings its tables up to date, and keeps its password out of every message."""

import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from bdbench.reports.database.schema import FORMAT

OWN_FOLDER = ".line"  # hidden, so that results/* names run folders only
_PATIENCE = 5  # seconds
_MIGRATING = 0x62646265  # the number of PostgreSQL's advisory lock
_NOT_A_URL = (
    "The database must be a file, or a URL such as postgresql://user@host/name. "
    "Give a password in PGPASSWORD or .pgpass; in a URL, write its @ as %40."
)


class DatabaseError(Exception):
    """The database cannot be used, now or at all. The message says which and why, and holds no password."""


def default_database(results: Path) -> Path:
    return results / OWN_FOLDER / "results.sqlite"


class Database:
    """A SQLite file or a PostgreSQL URL. Nothing is reached before the first use, so the server may be down."""

    def __init__(self, where: str | Path) -> None:
        url = sa.URL.create("sqlite", database=str(where)) if isinstance(where, Path) else _parse(where)
        self.file = Path(url.database or "") if url.drivername == "sqlite" else None
        self.name = str(self.file or url.set(query={})._replace(password=None))
        passwords = (url.password, *url.normalized_query.get("password", ()))
        self._secrets = [password for password in passwords if password]
        self._engine = _sqlite(url) if self.file else _postgresql(url)
        self._current = False

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sa.Connection]:
        try:
            if not self._current:
                self._prepare()
            with self._engine.execution_options(write=write).begin() as connection:
                yield connection
        except (SQLAlchemyError, sqlite3.Error, OSError) as error:
            self._current = False  # it may come back empty
            if self.file:
                self._engine.dispose()
            reason = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
            for secret in self._secrets:
                reason = reason.replace(secret, "***")
            raise DatabaseError(f"{self.name}: {reason}") from None

    def _prepare(self) -> None:
        if self.file:
            self.file.parent.mkdir(parents=True, exist_ok=True)
        with self._engine.begin() as connection:
            found = self._format(connection)
        if found != FORMAT:
            with self._engine.execution_options(write=True).begin() as connection:
                if not self.file:  # stations that start together must not all make the tables
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATING)))
                _migrate(connection)
        self._current = True

    def _format(self, connection: sa.Connection) -> str | None:
        if not sa.inspect(connection).has_table("alembic_version"):
            return None
        found = str(connection.scalar(sa.text("SELECT version_num FROM alembic_version")))
        if not found.isdecimal():
            raise DatabaseError(f"{self.name}: belongs to another program; give bdbench a database of its own")
        if int(found) > int(FORMAT):
            raise DatabaseError(
                f"{self.name}: format {found} is newer than this bdbench reads ({FORMAT}). Upgrade bdbench."
            )
        return found


def _migrate(connection: sa.Connection) -> None:
    from alembic import command  # slow to import, and seldom needed
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    command.upgrade(config, "head")


def _parse(text: str) -> sa.URL:
    """Reads a file's name or a URL. A wrong URL is not shown: there is no telling which part of it is the password."""
    if not re.search(r"://|:.*@|^postgres\w*:|password=", text, re.IGNORECASE):
        url = sa.URL.create("sqlite", database=text)
    else:
        try:
            url = sa.make_url(text)
        except (ArgumentError, ValueError):
            raise DatabaseError(_NOT_A_URL) from None
    if url.drivername == "sqlite" and url.database not in (None, "", ":memory:") and not url.host:
        return url
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg") and text.count("@") <= 1:
        return url.set(drivername="postgresql")
    raise DatabaseError(_NOT_A_URL)


def _sqlite(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(url, connect_args={"timeout": _PATIENCE, "isolation_level": None})

    @sa.event.listens_for(engine, "connect")
    def set_up(connection: sqlite3.Connection, _: object) -> None:
        # So that an engineer's query never holds up the line. Two that switch at once do not wait for each other.
        for tries_left in range(50, -1, -1):
            try:
                connection.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError as error:
                if not tries_left or error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                time.sleep(0.02)
        connection.execute("PRAGMA synchronous = NORMAL")  # what a power cut loses is fed again from the folders
        connection.execute("PRAGMA foreign_keys = ON")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        # Python's own transactions leave out CREATE TABLE, and one that begins by reading cannot wait to write.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("write") else "BEGIN")

    return engine


def _postgresql(url: sa.URL) -> sa.Engine:
    # Without these, a pulled cable would be waited on for hours.
    defaults: dict[str, Any] = {"connect_timeout": _PATIENCE, "keepalives_idle": 30, "tcp_user_timeout": 30_000}
    arguments = {key: value for key, value in defaults.items() if key not in url.query} | {"client_encoding": "utf8"}
    try:
        return sa.create_engine(url.set(drivername="postgresql+psycopg"), connect_args=arguments, pool_pre_ping=True)
    except ImportError:
        raise DatabaseError('PostgreSQL needs its driver. In the clone, run: pip install ".[postgresql]"') from None
    except (ArgumentError, ValueError):
        raise DatabaseError(_NOT_A_URL) from None
