"""The queue's tables, in SQLite. Each change of state is one statement, and so atomic."""

import contextlib
import datetime
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.private import private_folder
from gilgai.jobs.queue.system import check_locks, check_system

REFUSED = "refused: "  # begins the `error` of a job whose own input is at fault
ADMIN = "admin"  # owns the jobs of the local commands, and of the token in the service's folder

# Each step raises the schema by one version. Add steps; never change a released one.
_STEPS = [
    [
        """CREATE TABLE jobs (
            number INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            name TEXT NOT NULL,
            store TEXT NOT NULL,
            compute TEXT NOT NULL,
            overwrite INTEGER NOT NULL,
            state TEXT NOT NULL DEFAULT 'queued',
            cancelling INTEGER NOT NULL DEFAULT 0,
            starts INTEGER NOT NULL DEFAULT 0,
            fruitless_starts INTEGER NOT NULL DEFAULT 0,
            tasks_done INTEGER NOT NULL DEFAULT 0,
            tasks_total INTEGER NOT NULL,
            error TEXT,
            submitted TEXT NOT NULL,
            started TEXT,
            ended TEXT
        )""",
        "CREATE INDEX jobs_by_state ON jobs (state)",
    ],
    # A runner of version 1 refuses this at its next look, stops its job and exits. The next runner
    # waits for `work.lock`, which that job holds, and then resumes it.
    [
        "ALTER TABLE jobs ADD COLUMN owner TEXT NOT NULL DEFAULT 'admin'",
        "ALTER TABLE jobs ADD COLUMN labels TEXT NOT NULL DEFAULT '[]'",
        "ALTER TABLE jobs ADD COLUMN priority INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE jobs ADD COLUMN estimated_seconds REAL",
        "ALTER TABLE jobs ADD COLUMN estimated_bytes INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE jobs ADD COLUMN cores INTEGER",
        "ALTER TABLE jobs ADD COLUMN core_seconds REAL NOT NULL DEFAULT 0",
        "UPDATE jobs SET fruitless_starts = 0 WHERE state = 'running'",
        "CREATE INDEX jobs_by_end ON jobs (ended)",
        """CREATE TABLE owners (
            name TEXT PRIMARY KEY,
            share REAL NOT NULL DEFAULT 1,
            quota_gb REAL,
            max_waiting INTEGER
        )""",
        "INSERT INTO owners (name) VALUES ('admin')",
        """CREATE TABLE tokens (
            id TEXT PRIMARY KEY,
            owner TEXT NOT NULL,
            hash TEXT NOT NULL UNIQUE,
            made TEXT NOT NULL,
            revoked TEXT
        )""",
        "CREATE TABLE settings (cores INTEGER, drain TEXT)",  # one row; drain is 'finish' or 'now'
        "INSERT INTO settings VALUES (NULL, NULL)",
    ],
]
VERSION = len(_STEPS)
Row = dict[str, Any]


class UnknownJobError(JobError):
    """No job has this id."""

    def __init__(self, job_id: str) -> None:
        super().__init__(f"no job has the id {job_id!r:.80}; `gilgai list` shows them")


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


class Database:
    def __init__(self, home: Path) -> None:
        check_system()
        self.home = home.resolve()
        self.folder = private_folder(self.home / "queue")
        check_locks(self.folder)
        self._file = self.folder / "queue.sqlite"

    def folder_of(self, job_id: str) -> Path:
        return self.folder / "jobs" / job_id

    def log_of(self, job_id: str) -> Path:
        return self.folder_of(job_id) / "log"

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        # The default journal is kept: WAL does not work on a network file system.
        try:
            connection = sqlite3.connect(self._file, timeout=60, isolation_level=None)
            with contextlib.closing(connection):
                self._upgrade(connection)
                connection.row_factory = sqlite3.Row
                yield connection
        except sqlite3.Error as error:
            remedy = "free some disk space or, if it is damaged, move it aside"
            raise RunError(f"{self._file}: {error}; {remedy}") from None

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All of its changes are made or none, and nobody else writes meanwhile."""
        with self._connected() as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield connection
            connection.execute("COMMIT")

    def _execute(self, statement: str, *values: Any) -> tuple[list[Row], int]:
        with self._connected() as connection:
            cursor = connection.execute(statement, values)
            return [dict(row) for row in cursor], cursor.rowcount

    def query(self, statement: str, *values: Any) -> list[Row]:
        return self._execute(statement, *values)[0]

    def update(self, statement: str, *values: Any) -> bool:
        """Whether any row was written."""
        return self._execute(statement, *values)[1] > 0

    def _upgrade(self, connection: sqlite3.Connection) -> None:
        def version() -> int:
            found: int = connection.execute("PRAGMA user_version").fetchone()[0]
            if found > VERSION:
                remedy = "upgrade gilgai, or set GILGAI_HOME to another folder"
                raise JobError(f"{self._file}: a later release wrote this queue; {remedy}")
            return found

        if version() < VERSION:
            connection.execute("BEGIN IMMEDIATE")
            for step in _STEPS[version() :]:  # another process may have got here first
                for statement in step:
                    connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {VERSION}")
            connection.execute("COMMIT")

    def add(self, **columns: Any) -> None:
        names, marks = ", ".join(columns), ", ".join("?" * len(columns))
        self._execute(f"INSERT INTO jobs ({names}) VALUES ({marks})", *columns.values())

    def change(self, job_id: str, only_if: str, **columns: Any) -> bool:
        """Change a job if it is in the given state, and say whether it was."""
        settings = ", ".join(f"{column} = ?" for column in columns)
        statement = f"UPDATE jobs SET {settings} WHERE id = ? AND state = ?"
        return self.update(statement, *columns.values(), job_id, only_if)

    def _first(self, condition: str, *values: Any) -> Row | None:
        rows, _ = self._execute(f"SELECT * FROM jobs WHERE {condition} LIMIT 1", *values)
        return rows[0] if rows else None

    def job(self, job_id: str) -> Row:
        if job_id.isascii() and (row := self._first("id = ?", job_id)):
            return row
        raise UnknownJobError(job_id)

    def jobs(self) -> list[Row]:
        return self._execute("SELECT * FROM jobs ORDER BY number")[0]

    def active_on(self, store: str) -> Row | None:
        return self._first("state IN ('queued', 'running') AND store = ?", store)

    def active_jobs(self) -> list[Row]:
        return self.query("SELECT * FROM jobs WHERE state IN ('queued', 'running') ORDER BY number")

    def has_work(self) -> bool:
        """Whether a runner has anything to do."""
        may_start = "state = 'queued' AND (SELECT drain FROM settings) IS NULL"
        return self._first(f"state = 'running' OR ({may_start})") is not None

    def settings(self) -> Row:
        return self.query("SELECT * FROM settings")[0]

    def configure(self, column: str, value: int | str | None) -> None:
        self.update(f"UPDATE settings SET {column} = ?", value)
