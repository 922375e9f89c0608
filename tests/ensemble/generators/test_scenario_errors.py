"""A scenario's change, beneath the baseline's errors."""

import numpy as np

from gilgai.ensemble.generators.runoff_errors.months import MonthlyFlows
from gilgai.ensemble.generators.runoff_errors.scenarios import keeping_volume
from gilgai.ensemble.timeseries.years import month_of, whole_years

YEAR = whole_years(1)


def totals(baseline, scenario, factors):
    """Each month's flow, as the model gives it and with its errors."""
    months = MonthlyFlows.of(YEAR, np.transpose([baseline, scenario])[month_of(YEAR.times)])
    modelled = months.means * months.lengths[:, None]
    kept = keeping_volume(np.transpose([factors, factors]), months, np.zeros(2, int))
    np.testing.assert_array_equal(kept[:, 0], factors)
    return modelled, modelled * kept


def test_water_that_is_added_where_the_model_is_too_wet_is_not_taken_away():
    factors, baseline = np.repeat([1.2, 0.6], 6), np.repeat([10.0, 2.0], 6)
    modelled, flows = totals(baseline, baseline + np.repeat([0, 1], 6), factors)
    np.testing.assert_allclose(
        flows.sum(0) / flows[:, 0].sum(), modelled.sum(0) / modelled[:, 0].sum()
    )
    np.testing.assert_array_equal(flows[:6, 1], flows[:6, 0])


def test_no_month_changes_against_the_model_or_runs_below_zero():
    random = np.random.default_rng(1)
    for _ in range(200):
        baseline, ratios, factors = random.lognormal(0, 1.5, (3, 12))
        modelled, flows = totals(baseline, baseline * ratios, factors)
        assert (flows >= 0).all()
        assert (np.diff(flows) * np.sign(np.diff(modelled)) > -1e-9).all()
