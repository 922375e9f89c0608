"""A queued job's own copy of its file and of all that it reads."""

import json
from collections.abc import Iterator
from pathlib import Path

from gilgai.jobs.errors import JobError
from gilgai.jobs.files import Listed, Noting
from gilgai.jobs.job_file import JobText
from gilgai.storage.places import Folder, Place


def take_snapshot(job: JobText, used: Noting, folder: Path) -> None:
    from gilgai.storage.records.opening import packed

    copy, files, stores = Folder(str(folder)), {}, {}
    keys: dict[Path, str] = {}
    for name, path in used.files.items():
        if path not in keys:
            keys[path] = f"inputs/file-{len(keys)}/{path.name}"  # the store records this name
            copy.write(keys[path], packed(path))
        files[name] = keys[path]
    for number, (name, (store, studies)) in enumerate(used.stores.items()):
        stores[name] = f"inputs/store-{number}"
        groups = [key for study in studies for key in (study, store.ledger(study).key)]
        for key in _keys_within(store.place, ["zarr.json", *groups]):
            if (content := store.place.read(key)) is not None:
                copy.write(f"{stores[name]}/{key}", content)
    copy.write("job", job.content)
    manifest = {"name": job.name, "files": files, "stores": stores}
    copy.write("manifest.json", json.dumps(manifest).encode())


def _keys_within(place: Place, keys: list[str]) -> Iterator[str]:
    for key in keys:
        if names := place.names(key):
            yield from _keys_within(place, [f"{key}/{name}" for name in names])
        elif not (isinstance(place, Folder) and (place.path / key).is_dir()):
            yield key


def open_snapshot(folder: Path) -> JobText:
    remedy = "submit the job again"
    try:
        manifest = json.loads((folder / "manifest.json").read_bytes())
        content = (folder / "job").read_bytes()
    except (OSError, ValueError):
        raise JobError(f"{folder}: the queue's copy of the job is lost; {remedy}") from None
    files, stores = (
        {name: folder / key for name, key in manifest[kind].items()} for kind in ("files", "stores")
    )
    return JobText(manifest["name"], content, Listed(files, stores, remedy))
