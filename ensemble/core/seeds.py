"""Random streams, keyed by name so that no result depends on the order of work."""

import hashlib
import json

import numpy as np


def keyed(seed: int, *keys: str | int) -> np.random.SeedSequence:
    """The entropy of one stream. Different keys give independent streams."""
    digest = hashlib.sha256(json.dumps([seed, *keys]).encode()).digest()
    return np.random.SeedSequence(int.from_bytes(digest, "little"))
