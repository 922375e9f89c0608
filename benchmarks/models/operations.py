"""Counting a kernel's vector operations, by running its source as Python on real numbers."""

import inspect
from collections import Counter
from collections.abc import Callable
from types import CellType, FunctionType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from gilgai.kernels.vector import LANES

_KINDS = {np.multiply: "multiply", np.divide: "divide", np.sqrt: "root"}


class Tally:
    """The operations so far, as `multiply`, `divide`, `root` and `other`.

    As in compiled code, one that repeats on the same operands is done once, and an addition that
    can fuse with a multiplication is free. Loads and stores are not counted.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._done: dict[Any, tuple[_Lanes, Any]] = {}  # the operands are held, to keep their ids

    def apply(self, operation: Any, *operands: Any) -> "_Lanes":
        key = operation, *(id(x) if isinstance(x, _Lanes) else repr(x) for x in operands)
        if key not in self._done:
            values = operation(*(x.values if isinstance(x, _Lanes) else x for x in operands))
            self._done[key] = _Lanes(self, values, operation is np.multiply), operands
            products = [x for x in operands if isinstance(x, _Lanes) and x.can_fuse]
            if products and operation in (np.add, np.subtract):
                products[0].can_fuse = False
            else:
                self.counts[_KINDS.get(operation, "other")] += 1
        return self._done[key][0]

    def interpreted(self, compiled: Any) -> Callable[..., Any]:
        """A kernel, for one vector of members, whose operations are counted here."""
        stand_ins = self._stand_ins()

        def replaced(name: str, value: Any) -> Any:
            return self.interpreted(value) if is_jitted(value) else stand_ins.get(name, value)

        source = compiled.py_func
        names = inspect.getclosurevars(source)
        read = {name: replaced(name, value) for name, value in names.globals.items()}
        cells = [CellType(replaced(name, value)) for name, value in names.nonlocals.items()]
        return FunctionType(source.__code__, read, closure=tuple(cells))

    def _stand_ins(self) -> dict[str, Callable[..., Any]]:
        """For the functions of `kernels.vector` and `kernels.memory`."""

        def lanes(values: Any) -> _Lanes:
            return _Lanes(self, np.broadcast_to(values, LANES))

        return {
            "rows": lambda array, _lane: [lanes(row) for row in array],
            "scratch_rows": lambda count: [None] * count,
            "series_at": lambda series, step, _lane: lanes(series[step]),
            "broadcast": lanes,
            "any_lane": lambda mask: mask.values.any(),
            "to_bits": lambda x: lanes(x.values.view(np.uint64)),
            "from_bits": lambda x: lanes(x.values.view(np.float64)),
            "where": lambda *operands: self.apply(np.where, *operands),
            "minimum": np.minimum,
            "maximum": np.maximum,
            "sqrt": np.sqrt,
        }


class _Lanes(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, tally: Tally, values: Any, can_fuse: bool = False) -> None:
        self._tally, self.values, self.can_fuse = tally, values, can_fuse

    def __array_ufunc__(self, ufunc: Any, _method: Any, *operands: Any, **_out: Any) -> "_Lanes":
        return self._tally.apply(ufunc, *operands)
