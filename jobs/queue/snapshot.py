"""A queued job's own copy of its file and of all that it reads."""

import json
from collections.abc import Iterator
from pathlib import Path

from gilgai.jobs.errors import JobError
from gilgai.jobs.spec.files import Listed, Noting
from gilgai.jobs.spec.job_file import JobText
from gilgai.storage.records.formats.opening import packed
from gilgai.storage.store.places.folder import Folder
from gilgai.storage.store.store import Store


def take_snapshot(job: JobText, used: Noting, folder: Path) -> None:
    copy, files, stores = Folder(str(folder)), {}, {}
    keys: dict[Path, str] = {}
    for name, path in used.files.items():
        if path not in keys:
            keys[path] = f"inputs/file-{len(keys)}/{path.name}"  # the store records this name
            copy.write(keys[path], packed(path))
        files[name] = keys[path]
    for number, (name, (store, studies)) in enumerate(used.stores.items()):
        stores[name] = f"inputs/store-{number}"
        for study in studies:
            with store.reading(study):
                for key in _keys_of(store, study):
                    if (content := store.place.read(key)) is not None:
                        copy.write(f"{stores[name]}/{key}", content)
    copy.write("job", job.content)
    originals = [str(path.absolute()) for path in (Path(job.name), *keys)]
    manifest = {"name": job.name, "files": files, "stores": stores, "originals": originals}
    copy.write("manifest.json", json.dumps(manifest).encode())


def _keys_of(store: Store, study: str) -> Iterator[str]:
    yield from ("zarr.json", f"{study}/zarr.json")
    yield from store.place.keys(store.ledger(study).key)
    for variable in store.attributes(study)["variables"].split():
        yield from store.place.keys(f"{study}/{variable}")


def original_files(folder: Path) -> list[Path]:
    """Those that the copies were taken from. Release 0.1.0 did not list them."""
    return [*map(Path, json.loads((folder / "manifest.json").read_bytes()).get("originals", ()))]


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
