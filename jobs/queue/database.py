"""The queue's table of jobs, in SQLite. Each change of state is one statement, and so atomic."""

import contextlib
import datetime
import sqlite3
from pathlib import Path
from typing import Any

from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.private import private_folder

REFUSED = "refused: "  # begins the `error` of a job whose own input is at fault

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
    ]
]
VERSION = len(_STEPS)
Row = dict[str, Any]


class UnknownJobError(JobError):
    """No job has this id."""


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


class Database:
    def __init__(self, home: Path) -> None:
        self.home = home.resolve()
        self.folder = private_folder(self.home / "queue")
        self._file = self.folder / "queue.sqlite"

    def folder_of(self, job_id: str) -> Path:
        return self.folder / "jobs" / job_id

    def log_of(self, job_id: str) -> Path:
        return self.folder_of(job_id) / "log"

    def _execute(self, statement: str, *values: Any) -> tuple[list[Row], int]:
        # The default journal is kept: WAL does not work on a network file system.
        try:
            connection = sqlite3.connect(self._file, timeout=60, isolation_level=None)
            with contextlib.closing(connection):
                self._upgrade(connection)
                connection.row_factory = sqlite3.Row
                cursor = connection.execute(statement, values)
                return [dict(row) for row in cursor], cursor.rowcount
        except sqlite3.Error as error:
            remedy = "free some disk space or, if it is damaged, move it aside"
            raise RunError(f"{self._file}: {error}; {remedy}") from None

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
        return self._execute(statement, *columns.values(), job_id, only_if)[1] > 0

    def _first(self, condition: str, *values: Any) -> Row | None:
        rows, _ = self._execute(f"SELECT * FROM jobs WHERE {condition} LIMIT 1", *values)
        return rows[0] if rows else None

    def job(self, job_id: str) -> Row:
        if job_id.isascii() and (row := self._first("id = ?", job_id)):
            return row
        raise UnknownJobError(f"no job has the id {job_id!r:.80}; `gilgai list` shows them")

    def jobs(self) -> list[Row]:
        return self._execute("SELECT * FROM jobs ORDER BY number")[0]

    def active_on(self, store: str) -> Row | None:
        return self._first("state IN ('queued', 'running') AND store = ?", store)

    def next_job(self) -> Row | None:
        """The one that was running, or else the oldest that is queued."""
        return self._first("state IN ('queued', 'running') ORDER BY state = 'queued', number")
