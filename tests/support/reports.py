"""What a report's panels are given."""

from gilgai.jobs.planning.recipe import Recipe
from gilgai.jobs.report.page.sections import _sites
from gilgai.storage.store.results import open_study


def first_site(store, study):
    results = open_study(store, study)
    return next(_sites(store, results, Recipe.from_json(results.attrs["recipe"])))
