"""Statistics of annual inflow, by which modelled inflow is judged."""

import numpy as np

from gilgai.ensemble.generators.checks.gates import Statistic
from gilgai.kernels.memory import Floats

_DROUGHTS = {"one": 1, "two": 2, "five": 5, "ten": 10}
INFLOW_STATISTICS = {
    "mean": Statistic("mean annual inflow", "ML", 10.0),
    "standard_deviation": Statistic("standard deviation of annual inflow", "ML", 20.0),
    "skew": Statistic("skew of annual inflow", "1", None, "difference", within_band=True),
    "lag_one_correlation": Statistic(
        "lag-one correlation of annual inflow", "1", None, "difference", within_band=True
    ),
    **{
        f"{word}_year_minimum": Statistic(
            f"least inflow in {years} {'years' if years > 1 else 'year'}",
            "ML",
            None,
            within_band=True,
        )
        for word, years in _DROUGHTS.items()
    },
}


def inflow_statistics(totals: Floats, known: np.ndarray | None = None) -> dict[str, Floats]:
    """From (years, members), of the years that are `known`. NaN where they are too few."""
    known = np.ones(len(totals), bool) if known is None else known
    years, unknown = np.ascontiguousarray(totals.T), np.full(totals.shape[1], np.nan)
    found, count = dict.fromkeys(INFLOW_STATISTICS, unknown), known.sum()
    used, pairs = np.ascontiguousarray(years[:, known]), known[1:] & known[:-1]
    with np.errstate(all="ignore"):
        if count:
            found["mean"] = mean = used.mean(axis=1)
        if count > 1:
            found["standard_deviation"] = used.std(axis=1, ddof=1)
        if count > 2 and pairs.sum() > 2:
            anomalies, of_all = used - mean[:, None], years - mean[:, None]
            squares = anomalies * anomalies
            variance = squares.mean(axis=1)
            found["skew"] = (squares * anomalies).mean(axis=1) / (variance * np.sqrt(variance))
            products = np.ascontiguousarray((of_all[:, 1:] * of_all[:, :-1])[:, pairs])
            found["lag_one_correlation"] = products.mean(axis=1) / used.var(axis=1, ddof=1)
        sums = np.cumsum(np.c_[np.zeros(len(years)), np.where(known, years, 0)], axis=1)
        gaps = np.cumsum(np.r_[0, ~known])
        for word, length in _DROUGHTS.items():
            if (whole := gaps[length:] == gaps[:-length]).any():
                runs = sums[:, length:] - sums[:, :-length]
                found[f"{word}_year_minimum"] = runs[:, whole].min(axis=1)
    return {name: values.copy() for name, values in found.items()}
