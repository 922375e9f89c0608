"""Where a store's files are kept: all that differs between a folder and S3."""

import os

from gilgai.storage.errors import StorageError
from gilgai.storage.store.places.base import Place
from gilgai.storage.store.places.folder import Folder


def place_of(location: str | os.PathLike[str]) -> Place:
    name = os.fspath(location)
    if name.startswith("s3://"):
        try:
            from gilgai.storage.store.places.bucket import Bucket
        except ModuleNotFoundError:
            raise StorageError(f"{name}: S3 needs the extra: pip install '.[s3]'") from None
        return Bucket(name)
    if "://" in name:
        raise StorageError(f"{name}: a store must be a folder or s3://BUCKET/NAME; give one")
    return Folder(name)
