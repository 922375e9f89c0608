"""Quantile delta mapping, against closed forms and xsdba."""

import numpy as np
import pytest
from scipy import stats

from gilgai.ensemble.generators.weather.model_changes import Days, model_changes
from gilgai.ensemble.generators.weather.quantile_mapping import RANKS, RainMapping

COUNT = 4000  # days in each month
MONTHS = np.repeat(np.arange(12), COUNT)
EXPONENTIAL = np.tile(-np.log1p(-(np.arange(COUNT) + 0.5) / COUNT), 12)  # its own quantiles


def mapped(record, before, after):
    changes = model_changes({"rain": Days(before, MONTHS)}, {"rain": Days(after, MONTHS)}, True)
    mapping = RainMapping.fitted(record, MONTHS, [None, changes["shape"]], np.arange(2))
    days = record.reshape(12, -1, 1)
    both = np.concatenate([days[m] * mapping.factors(m, days[m]) for m in range(12)])
    np.testing.assert_array_equal(both[:, 0], record)
    return both[:, 1] * changes["rain"][MONTHS]


def test_an_exponential_that_becomes_a_weibull_does_so_at_any_scale():
    """The model's depth of rank p goes from 5 e to 4 e^1.2, where e is -ln(1 - p)."""
    found = mapped(9 * EXPONENTIAL, 5 * EXPONENTIAL, 4 * EXPONENTIAL**1.2)
    ranks = 1 - np.exp(-EXPONENTIAL)
    within = (ranks > 0.3) & (ranks < RANKS[-1])  # above the model's drizzle
    np.testing.assert_allclose(found[within], (7.2 * EXPONENTIAL**1.2)[within], rtol=0.005)


def test_it_is_xsdbas_mapping_scaled_to_keep_the_mean():
    """xsdba 0.8.0 gave these, and a mean of 1.02879 times the record's, from:

    QuantileDeltaMapping.train(after, before, kind="*", nquantiles=RANKS).adjust(record, "linear")
    """
    theirs = {2600: 0.5751, 3000: 2.9401, 3400: 7.4864, 3800: 18.9571, 3950: 34.9738, 3999: 88.6216}

    def gamma(count, shape, scale):
        return stats.gamma.ppf((np.arange(count) + 0.5) / count, shape, scale=scale)

    record = np.r_[np.zeros(2400), gamma(1600, 0.75, 11)]
    before, after = gamma(COUNT, 0.9, 4), gamma(COUNT, 0.7, 4.9)
    found = mapped(*(np.tile(each, 12) for each in (record, before, after)))
    scale = after.mean() / before.mean() / 1.02879
    np.testing.assert_allclose(found[list(theirs)] / scale, list(theirs.values()), rtol=0.003)


def test_a_change_in_drizzle_alone_does_not_alter_the_shape():
    before = np.where(EXPONENTIAL < 0.7, 0.001, 5 * EXPONENTIAL)
    after = np.where(EXPONENTIAL < 0.7, 0.2, before)
    found = mapped(record := 3 * EXPONENTIAL, before, after)
    np.testing.assert_allclose(found / record, after.mean() / before.mean(), rtol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_each_month_keeps_the_models_change_in_the_mean_and_its_dry_days(seed):
    random = np.random.default_rng(seed)

    def rain():
        wet = random.random(len(MONTHS)) < random.uniform(0.1, 0.9, 12)[MONTHS]
        return wet * random.gamma(random.uniform(0.6, 1), 6, len(MONTHS))

    record, before = rain().round(1), rain()
    after = before ** random.uniform(0.8, 1.2) * (random.random(len(MONTHS)) < 0.9)
    found = mapped(record, before, after)
    totals = [np.bincount(MONTHS, each) for each in (found, record, after, before)]
    np.testing.assert_allclose(totals[0] / totals[1], totals[2] / totals[3], atol=1e-5)
    np.testing.assert_array_equal(found > 0, record > 0)
