"""Writing a report or an export, in a process of its own that can be stopped at any moment."""

import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
from multiprocessing.connection import Connection
from pathlib import Path

from gilgai.ensemble.core.errors import SettingsError
from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.results.caveats import Caveats
from gilgai.jobs.results.exporting import choose_export
from gilgai.jobs.results.request import ExportRequest
from gilgai.storage.errors import StorageError
from gilgai.storage.store.store import Store


def _write_report(store: Store, page: Path) -> Caveats:
    from gilgai.jobs.report.page import write_page

    is_partial = not all(store.ledger(name).is_complete() for name in store.study_names())
    write_page(store, page)
    return Caveats(is_partial)


def _write_export(store: Store, request: ExportRequest, file: Path) -> Caveats:
    chosen = choose_export(store, request, file.suffix[1:])
    try:
        chosen.write(file)
    except StorageError as error:  # where the file was put means nothing to its reader
        raise type(error)(str(error).removeprefix(f"{file}: ")) from None
    return chosen.caveats


def _end_with_the_service(folder: Path) -> None:
    if service := multiprocessing.parent_process():
        service.join()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)


def write(
    location: str,
    fingerprints: dict[str, str],
    request: ExportRequest | None,
    file: Path,
    reply: Connection,
) -> None:
    """With no request it writes the report. The reply is the caveats, or an error to raise."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the service acts on it
    threading.Thread(target=_end_with_the_service, args=[file.parent], daemon=True).start()
    tempfile.tempdir = str(file.parent)
    try:
        store = Store(location)
        store.fingerprints = fingerprints
        if request is None:
            reply.send(_write_report(store, file))
        else:
            reply.send(_write_export(store, request, file))
    except (JobError, SettingsError, StorageError, RunError, OSError) as error:
        reply.send(error)
