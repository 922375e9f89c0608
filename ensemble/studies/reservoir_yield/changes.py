"""How scenarios change a reservoir's yield, storage and reliability."""

from collections.abc import Iterator

from gilgai.ensemble.core.answer import Answer, StoredResults
from gilgai.ensemble.core.layout import Layout, Results
from gilgai.ensemble.studies.inflows import changes as of_inflow
from gilgai.ensemble.studies.reservoir_yield import variables
from gilgai.ensemble.studies.reservoir_yield.keys import YieldKeys
from gilgai.ensemble.studies.reservoir_yield.labels import table_rows
from gilgai.ensemble.studies.reservoir_yield.projections import outcomes, spread_tables
from gilgai.ensemble.studies.scenarios import changes
from gilgai.ensemble.studies.scenarios.answer import band_text, percent_band
from gilgai.ensemble.studies.scenarios.between_models import with_spread, write_spread
from gilgai.ensemble.studies.scenarios.projected_answer import projection_tables
from gilgai.ensemble.studies.site import Site
from gilgai.kernels.memory import Floats

RELIABILITIES = {
    f"annual_reliability{variables.AT_DEMAND}": "years met",
    f"time_reliability{variables.AT_DEMAND}": "time met",
    f"volumetric_reliability{variables.AT_DEMAND}": "volume met",
}
_SEARCHED = {"annual_yield": "yield", "required_storage": "storage"}


def _compared(keys: YieldKeys) -> list[str]:
    return [*variables.searched(keys), *(RELIABILITIES if keys.asks_behaviour else ())]


def changes_layout(keys: YieldKeys) -> Layout:
    if not keys.has_scenarios:
        return {}
    of_members, layout = variables.member_layout(keys), of_inflow.inflow_changes_layout(keys)
    for name in _compared(keys):
        about, what = of_members[name], name.replace("_", " ")
        dims = tuple(dim for dim in about.dims if dim != "member")
        layout |= changes.change_layout(name, dims, about.units, what, name in _SEARCHED)
    return with_spread(keys, layout)


def write_changes(keys: YieldKeys, site: Site, results: Results) -> None:
    if keys.has_scenarios:
        of_inflow.write_inflow_changes(keys, site, results)
        for name in _compared(keys):
            changes.write_changes(results, name, results.read(name), name in _SEARCHED)
        write_spread(keys, changes_layout(keys), results)


def _rows(
    keys: YieldKeys, results: StoredResults, names: list[str]
) -> tuple[list[str], list[tuple[list[str], list[Floats]]]]:
    """The headers of a table's labels; and for each row its labels, and each variable's band."""
    named = results[names].isel(scenario=slice(1, 1 + len(keys.scenarios)))
    bands = [named[name].transpose(..., "quantile").load() for name in names]
    header, rows = table_rows({str(dim): named[dim].values for dim in bands[0].dims[:-1]})
    return header, [(labels, [b.values[index] for b in bands]) for index, labels in rows.items()]


def change_tables(keys: YieldKeys, results: StoredResults) -> Iterator[Answer]:
    """A stress test has its own table."""
    if not of_inflow.has_changes(results):
        return
    for name in variables.searched(keys) if keys.scenarios else ():
        names = [name + changes.CHANGE, name + changes.RELATIVE_CHANGE]
        header, found = _rows(keys, results, names)
        rows = [[*labels, band_text(size), percent_band(share)] for labels, (size, share) in found]
        header += [f"change, {results[name].units}", "change, %"]
        yield Answer(f"paired change in {_SEARCHED[name]}", header, rows)
    if keys.scenarios and keys.asks_behaviour:
        header, found = _rows(keys, results, [name + changes.CHANGE for name in RELIABILITIES])
        rows = [[*labels, *(band_text(100 * b, "", 1) for b in bands)] for labels, bands in found]
        title = "paired change in reliability, in percentage points"
        yield Answer(title, [*header, *RELIABILITIES.values()], rows)
    yield from of_inflow.inflow_tables(keys, results)
    yield from projection_tables(keys, outcomes(keys, results))
    yield from spread_tables(keys, results)
