"""A disk cache of compiled kernels.

It replaces numba's, which misses changes to a callee in another file, numbers its entries
without a lock, and raises on a damaged file. Here an entry is named by a hash of all that its
machine code depends on, and begins with a checksum. One that is damaged, or that another process
is still writing, fails that check and is compiled again.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import compiler, serialize
from numba.core.caching import NullCache

from gilgai.kernels.home import gilgai_home
from gilgai.kernels.ingredients import Ingredients

log = logging.getLogger("gilgai.compile")

_DIGEST_BYTES = hashlib.sha256().digest_size


@functools.cache
def source_hash() -> str:
    """A hash of every kernel's source."""
    folder = Path(__file__).parent
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py"), key=lambda path: path.parts):
        source = path.read_bytes().replace(b"\r\n", b"\n")  # as git may check it out on Windows
        digest.update(path.relative_to(folder).as_posix().encode() + source)
    return digest.hexdigest()


def _folders() -> Iterator[Path]:
    """Where entries may live, best first."""
    with contextlib.suppress(RuntimeError):  # no home folder
        yield gilgai_home() / "kernels"
    # Entries are code, so a folder that another user could have planted is not used.
    if hasattr(os, "getuid"):
        fallback = Path(tempfile.gettempdir()) / f"gilgai-kernels-{os.getuid()}"
        if not fallback.exists() or fallback.lstat().st_uid == os.getuid():
            yield fallback


class KernelCache(NullCache):
    """The cache of one kernel."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name = name
        self._function = function

    def _entry(self, signature: Any, codegen: Any) -> str:
        code = source_hash(), Ingredients(self._function).digest(), str(signature)
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__
        key = code, versions, codegen.magic_tuple()
        return f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        entry = self._entry(signature, target_context.codegen())
        for folder in _folders():
            with contextlib.suppress(OSError):
                content = (folder / entry).read_bytes()
                digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
                if hashlib.sha256(payload).digest() == digest:
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        # Its symbols are named after this, and those of two cached kernels must never clash.
        self._function.__qualname__ = re.sub(r"\W", "_", entry)
        log.info("Compiling the %s kernel; later runs will reuse it.", self._name)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds an address, as of a large array
            return
        entry = self._entry(signature, compiled.codegen)
        payload = serialize.dumps(compiled._reduce())
        for folder in _folders():
            with contextlib.suppress(OSError):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                (folder / entry).touch(mode=0o600)
                (folder / entry).write_bytes(hashlib.sha256(payload).digest() + payload)
                return
