"""Which stored results sum a study up. It goes by their axes, so a new one needs no mention."""

from collections.abc import Collection

from gilgai.ensemble.core.answer import StoredResults, StoredVariable
from gilgai.ensemble.core.layout import run_variables

# The checks of generated weather and inflow, and the sources of spread, only explain a result.
_EXPLAINING_AXES = {"climate_statistic", "inflow_statistic", "source"}


def band_axes(results: StoredResults) -> list[str]:
    """The axes whose labels are quantiles."""
    meanings = {str(dim): results[dim].attrs.get("long_name", "") for dim in results.dims}
    return [dim for dim, meaning in meanings.items() if meaning.startswith("quantile")]


def is_internal(variable: StoredVariable) -> bool:
    """Whether it is a fitted model, which one stage stores for the next."""
    return str(variable.attrs.get("long_name", "")).endswith("as JSON")


def figures_by_case(results: StoredResults, axes: Collection[str]) -> list[str]:
    """The results whose axes are all of names, of quantiles, or among `axes`.

    A lone member is the whole of its study, so its results count too.
    """
    named = {str(dim) for dim in results.dims if results[dim].dtype.kind == "U"}
    cases = (named - _EXPLAINING_AXES).union(band_axes(results), axes)
    if results.sizes.get("member") == 1:
        cases.add("member")
    return [
        str(name)
        for name, variable in results.data_vars.items()
        if cases.issuperset(variable.dims)
        and name not in run_variables(())
        and not is_internal(variable)
    ]
