"""Direct reads and writes agree with zarr's."""

import numpy as np
import pytest

from gilgai.storage.store.arrays import create_array
from gilgai.storage.store.store import Store

INDICES = [(1,), (slice(None), slice(4, 7)), (2, slice(1, 3)), (-1, 6), (), (slice(0, 3, 2),)]


@pytest.mark.parametrize("dtype", ["float64", "uint8", "bool"])
def test_either_reads_what_the_other_wrote(dtype, tmp_path):
    store = Store(tmp_path)
    group = store.group("g", "a")
    for name in ("direct", "zarr"):
        create_array(group, name, {"a": 3, "b": 7}, dtype, {}, {"a": 1, "b": 4})
    store.ledger("g").create(1, {})
    direct, random = store.array("g", "direct"), np.random.default_rng(0)
    for index in INDICES:
        values = random.integers(0, 3, np.empty((3, 7))[index].shape)
        direct[index] = group["zarr"][index] = values
        np.testing.assert_array_equal(group["direct"][:], group["zarr"][:])
        for other in INDICES:
            found = store.array("g", "zarr")[other]
            np.testing.assert_array_equal(found, np.asarray(group["zarr"][other]), strict=True)


def test_damage_is_found(tmp_path):
    store = Store(tmp_path)
    create_array(store.group("g", "a"), "x", {"a": 9}, "float64", {}, {}, np.arange(9.0))
    content = bytearray((tmp_path / "g/x/c/0").read_bytes())
    content[30] ^= 1
    (tmp_path / "g/x/c/0").write_bytes(content)
    with pytest.raises(ValueError, match="verify --repair"):
        store.array("g", "x")[:]
