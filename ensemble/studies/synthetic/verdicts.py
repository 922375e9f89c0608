"""A table of pass or fail, as a study stores it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.generators.checks.gates import Allowance, Statistic, judge
from gilgai.ensemble.generators.checks.inflow import INFLOW_STATISTICS
from gilgai.ensemble.generators.checks.weather import GROUPS, statistics_of
from gilgai.ensemble.studies.synthetic.rain_record import RainFindings, change_warning
from gilgai.kernels.memory import Floats

if TYPE_CHECKING:
    import xarray

# Each is a field of `Verdict`, but for the last.
_COLUMNS = {
    "observed": "statistic of the record; of several values, the worst",
    "generated": "mean statistic of the replicates",
    "lower": "2.5% point of the replicates",
    "upper": "97.5% point of the replicates",
    "error": "error of the replicates' mean, in error_units",
    "gate": "greatest error that passes, in error_units",
    "passed": "1 if it passed, 0 if not, NaN if there is too little to say",
    "worst_month": "month with the greatest error for its gate",
}
_LABELS = {"statistic_name": "long_name", "statistic_units": "units", "error_units": "error_units"}


@dataclass(frozen=True)
class VerdictTable:
    """Its variables' names start with `prefix`."""

    prefix: str
    known: Mapping[str, Statistic]

    def layout(self, site_dim: str, statistics: Mapping[str, Statistic]) -> Layout:
        dim = f"{self.prefix}statistic"
        layout = {name: Variable((site_dim, dim), "1", text) for name, text in _COLUMNS.items()}
        for name, field in _LABELS.items():
            labels = np.array([getattr(about, field) for about in statistics.values()])
            layout[name] = Variable((dim,), "1", name.replace("_", " "), "str", labels)
        axis = coordinate(dim, list(statistics), "validation statistic")
        return {dim: axis} | {self.prefix + name: variable for name, variable in layout.items()}

    def write(
        self,
        results: Results,
        observed: Mapping[str, Floats],
        generated: Mapping[str, Floats],
        allowance: Allowance | None = None,
    ) -> None:
        """A statistic that either side lacks is not judged."""
        names = results.read(f"{self.prefix}statistic").tolist()
        both = {n: self.known[n] for n in names if n in observed and n in generated}
        verdicts = {
            verdict.name: verdict for verdict in judge(observed, generated, both, allowance)
        }
        for column in _COLUMNS:
            field = column.removeprefix("worst_")
            values = [getattr(verdicts.get(name), field, None) for name in names]
            results.write(self.prefix + column, np.array(values, dtype=float))

    def of(self, site: xarray.Dataset) -> xarray.Dataset | None:
        """One site's table without its prefix, if the study has it."""
        if f"{self.prefix}passed" not in site:
            return None
        table = site[[self.prefix + name for name in _COLUMNS]]
        names = [name for name in map(str, table.variables) if name.startswith(self.prefix)]
        return table.rename({name: name.removeprefix(self.prefix) for name in names if self.prefix})

    def failed(self, site: xarray.Dataset) -> list[str]:
        table = self.of(site)
        return (
            [] if table is None else table["statistic"].values[table["passed"].values == 0].tolist()
        )


OWN = VerdictTable("", statistics_of(GROUPS))
OF_CLIMATE = VerdictTable("climate_", OWN.known)
OF_INFLOW = VerdictTable("inflow_", INFLOW_STATISTICS)


def climate_warnings(
    results: xarray.Dataset, site_dim: str, table: VerdictTable = OF_CLIMATE
) -> list[str]:
    """Of each site: the gates that its synthetic weather fails, and any change in its record."""
    warnings = []
    for index, name in enumerate(results[site_dim].values):
        site = results.isel({site_dim: index})
        if failed := _failures(site, table):
            warnings.append(f"{name}: the synthetic weather fails the gates on {failed}")
        if (found := RainFindings.read(site)) and (change := change_warning(found)):
            warnings.append(f"{name}: {change}")
    return warnings


def gate_text(gate: float, is_percent: bool) -> str:
    return f"±{round(gate, 1):g}%" if is_percent else f"±{gate:.2g}"


def _failures(site: xarray.Dataset, table: VerdictTable) -> str:
    """Each with its size, and what it means for a dam."""
    if not (names := table.failed(site)) or (verdicts := table.of(site)) is None:
        return ""
    failed, texts, is_mild = verdicts[["error", "gate"]].sel(statistic=names), [], False
    for name, error, gate in zip(names, failed["error"].values, failed["gate"].values, strict=True):
        is_percent = table.known[name].error_units == "%"
        size = f"{error:+.1f}%" if is_percent else f"{error:+.2f}"
        if np.isinf(error):
            texts.append(f"{name} (the record has none)")
        elif abs(error) > gate:
            texts.append(f"{name} ({size} against {gate_text(gate, is_percent)})")
        else:
            texts.append(f"{name} (the record is out of range)")
        is_mild |= name.endswith("year_minimum") and error > 0
    text = ", ".join(texts)
    if is_mild:
        text += ". Its droughts are too mild, which would flatter a yield"
    return text
