"""Columns that give, on every row, the unit of the values beside them."""

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Table
from gilgai.storage.records.core.variables import UNIT_HEADERS, VARIABLES
from gilgai.storage.records.core.wording import listed, quoted
from gilgai.storage.records.parsing.names import column_role, role_of, words_of
from gilgai.storage.records.parsing.units import fitting_unit

_MOST_UNITS = 20  # a column with more holds something else
_REACH = 20  # columns


def take_unit_columns(table: Table) -> None:
    """One headed "Rain unit" is for the rain, and one headed "Unit" for the column before it."""
    for column, header in enumerate(table.headers):
        words = words_of(header[:200])
        others = [word for word in words if word not in UNIT_HEADERS]
        if others == words:
            continue
        cells = sorted({cell.strip() for cell in set(table.columns[column])} - {""})
        if len(cells) > _MOST_UNITS or not (owner := _owner(table, column, " ".join(others))):
            continue
        values, name = owner
        units = {unit: cell for cell in cells if (unit := fitting_unit(name, cell))}
        if len(units) > 1:
            raise StorageError(
                f"{quoted(table.label(values))} is given in "
                f"{listed([*map(quoted, units.values())], 4)}. Keep the rows of one unit."
            )
        if units and not table.unit_row[values]:
            table.unit_row[values] = units.popitem()[1]
            table.facts.consulted.add(column)


def _owner(table: Table, column: int, label: str) -> tuple[int, str] | None:
    """The column and the variable that the units are for."""
    for other in reversed(range(max(column - _REACH, 0), column)):
        name = column_role(table, other)[0]
        if name in VARIABLES and (role_of(label) == name if label else other == column - 1):
            return other, name
    return None
