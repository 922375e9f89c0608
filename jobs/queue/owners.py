"""The people who share a queue, and their tokens, of which only hashes are kept."""

import hashlib
import re
import secrets
from pathlib import Path

from gilgai.jobs.errors import JobError
from gilgai.jobs.queue.database import ADMIN, Database, Row, now


def stores_folder(home: Path, owner: str) -> Path:
    """Each owner has a folder, so that no name that one gives can reach another's store."""
    return home / "service" / ("stores" if owner == ADMIN else f"owners/{owner}")


def _hash(token: bytes) -> str:
    """A token is 256 random bits, so it needs neither a salt nor a slow hash."""
    return hashlib.sha256(token).hexdigest()


class Owners:
    def __init__(self, database: Database) -> None:
        self._database = database

    def all(self) -> list[Row]:
        return self._database.query("SELECT * FROM owners ORDER BY name")

    def named(self, name: str) -> Row:
        for owner in self.all():
            if owner["name"] == name:
                return owner
        raise JobError(f"no owner is named {name!r:.80}; `gilgai owners` lists them")

    def set(self, name: str, **columns: float | None) -> None:
        """Add an owner, or change one."""
        if not re.fullmatch(r"[a-z][a-z0-9_-]{0,31}", name):
            rule = "up to 32 lower-case letters, digits, _ and -, starting with a letter"
            raise JobError(f"{name!r:.80} cannot be an owner's name; give {rule}")
        for column, value in columns.items():
            if value is not None and not 0 < value < 1e9:
                flag = column.replace("_", "-")
                raise JobError(f"--{flag} {value}: give a number above 0 and under a billion")
        with self._database.transaction() as connection:
            connection.execute("INSERT OR IGNORE INTO owners (name) VALUES (?)", [name])
            for column, value in columns.items():
                connection.execute(f"UPDATE owners SET {column} = ? WHERE name = ?", [value, name])

    def new_token(self, name: str) -> tuple[str, str]:
        """Its id, and the token itself, which cannot be had again."""
        self.named(name)
        token_id, token = secrets.token_hex(4), f"gilgai_{secrets.token_urlsafe(32)}"
        statement = "INSERT INTO tokens (id, owner, hash, made) VALUES (?, ?, ?, ?)"
        self._database.update(statement, token_id, name, _hash(token.encode()), now())
        return token_id, token

    def tokens(self) -> list[Row]:
        return self._database.query("SELECT id, owner, made, revoked FROM tokens ORDER BY rowid")

    def revoke(self, token_id: str) -> None:
        if token_id not in {token["id"] for token in self.tokens()}:
            raise JobError("no token has that id; `gilgai tokens` lists them")
        statement = "UPDATE tokens SET revoked = ? WHERE id = ? AND revoked IS NULL"
        self._database.update(statement, now(), token_id)

    def holder_of(self, token: bytes) -> str | None:
        statement = "SELECT owner FROM tokens WHERE hash = ? AND revoked IS NULL"
        rows = self._database.query(statement, _hash(token))
        return rows[0]["owner"] if rows else None
