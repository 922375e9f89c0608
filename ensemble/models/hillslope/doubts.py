"""Numbers that look like a slip of the unit."""

from collections.abc import Iterator, Mapping

from gilgai.ensemble.core.parameters import Distribution, middle

# The most that is usual, and what the number is.
_USUAL = {
    "gradient": (1.5, "a fall over a length, not a percentage or an angle"),
    "manning_n": (5, "Manning's n, not its inverse"),
    "thickness": (100, "in m"),
    "head": (20, "in m, and negative in unsaturated soil"),
}


def doubts(given: Mapping[str, float | Distribution]) -> Iterator[str]:
    for path, value in given.items():
        key = path.rpartition(".")[2]
        if key in _USUAL and middle(value) > _USUAL[key][0]:
            yield f"{path} is {middle(value):g}, which is unusual; it is {_USUAL[key][1]}"
