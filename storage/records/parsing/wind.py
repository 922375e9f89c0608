"""Wind that is given as its components to the east and the north."""

import numpy as np

from gilgai.storage.records.core.table import Table, Typed
from gilgai.storage.records.parsing.names import columns_by_role, stem_of, written_units
from gilgai.storage.records.parsing.values import decimal_marks, numbers_in

# The headers of each pair, and its height in m.
_COMPONENTS = {
    ("u10", "v10"): 10.0,
    ("uas", "vas"): 10.0,
    ("u10m", "v10m"): 10.0,
    ("u2m", "v2m"): 2.0,
    ("u2", "v2"): 2.0,
}


def add_wind_speed(table: Table) -> None:
    """Read neither component as the speed. Work that out, unless the table has it too."""
    stems = [stem_of(header) for header in table.headers]
    if "sfcwind" in stems:  # as CMIP defines it
        table.facts.heights.setdefault(stems.index("sfcwind"), 10.0)
    for pair, height in _COMPONENTS.items():
        if not {*pair} <= {*stems}:
            continue
        columns = [stems.index(stem) for stem in pair]
        table.facts.names |= dict.fromkeys(columns, "")
        units = [written_units(table, column) for column in columns]
        if "wind" in columns_by_role(table) or units[0] != units[1]:
            continue
        marks = decimal_marks(table, columns)
        east, north = (numbers_in(table, column, marks[column]) for column in columns)
        speed = Typed(np.hypot(east, north))
        column = table.append(f"speed of {' and '.join(pair)}", speed, [*units[0], ""][0])
        table.facts.names[column], table.facts.heights[column] = "wind", height
        table.facts.consulted |= {*columns}
