"""The report's figures, for use in Python."""

import functools
import os
from collections.abc import Callable

import xarray as xr
from matplotlib.figure import Figure

from gilgai.jobs.errors import JobError
from gilgai.jobs.planning.recipe import Recipe
from gilgai.jobs.report.kinds import report_of
from gilgai.jobs.report.panels import Plot, SiteResults
from gilgai.jobs.results.answers import unfinished
from gilgai.storage.store.results import open_input, open_study
from gilgai.storage.store.store import Store, input_group

_MOST_NAMED = 10


def figures(
    store: str | os.PathLike[str] | xr.DataTree, study: str, *, catchment: str | None = None
) -> dict[str, Figure]:
    """Draw the figures that the report shows for one study.

    Parameters
    ----------
    store
        A store's folder or s3://BUCKET/NAME, or the tree from `jobs.run` or `open_results`.
    study
        The study's name in the job.
    catchment
        Needed for one's own figures if the study has several. Some draw them all together too.

    Returns
    -------
    dict
        Figures by short names, such as "hydrograph", in the report's order. pyplot does not
        hold them, so they need no closing.

    Raises
    ------
    ValueError
        If the study or catchment is not in the store, or the study is unfinished.
    """
    if isinstance(store, xr.DataTree):
        results = _in_tree(store, study)
        return _drawn(results, lambda name: store[input_group(name)].to_dataset(), catchment)
    with (opened := Store(store)).reading(study):
        return _drawn(open_study(opened, study), functools.partial(open_input, opened), catchment)


def _drawn(
    results: xr.Dataset, record_of: Callable[[str], xr.Dataset], catchment: str | None
) -> dict[str, Figure]:
    recipe = Recipe.from_json(results.attrs["recipe"])
    if note := unfinished(results):
        raise JobError(f"study '{recipe.name}': {note}")
    report = report_of(results.attrs["kind"])
    panels = list(report.of_all(results))
    is_of_all = catchment is None and len(recipe.sites) > 1 and (panels or not report.panels)
    if not is_of_all:
        index = _place(recipe, catchment)
        site = SiteResults.at(index, results, record_of(list(recipe.sites)[index]), recipe)
        panels += report.of_site(site)
    return {panel.key: panel.figure for panel in panels if isinstance(panel, Plot)}


def _in_tree(tree: xr.DataTree, study: str) -> xr.Dataset:
    studies = [name for name, node in tree.children.items() if "recipe" in node.attrs]
    if not studies:
        raise JobError("store: this tree has no studies; give the whole of what `jobs.run` returns")
    if study not in studies:
        raise JobError(f"no study is named '{study}'; use one of: {', '.join(studies)}")
    return tree.children[study].to_dataset()


def _place(recipe: Recipe, catchment: str | None) -> int:
    names = list(recipe.sites)
    if catchment in names or (catchment is None and len(names) == 1):
        return 0 if catchment is None else names.index(catchment)
    problem = f"has {len(names):,} catchments" if catchment is None else f"has no '{catchment}'"
    known = ", ".join(names if len(names) <= _MOST_NAMED else [*names[:_MOST_NAMED], "..."])
    raise JobError(f"catchment: study '{recipe.name}' {problem}; give one of: {known}")
