"""An uncertainty study in brief, with what should make its reader wary."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.answer import Answer, by_member, failures, figure, flag_names
from gilgai.ensemble.studies.uncertainty.convergence import (
    LEAST_EFFECTIVE_SIZE,
    MOST_R_HAT,
    have_mixed,
)
from gilgai.ensemble.studies.uncertainty.settings import UncertaintySettings

if TYPE_CHECKING:
    import xarray

PERIODS = {"": "fitting", "validation_": "validation"}
_FEW_BEHAVIOURAL, _MOST_BIAS = 100, 0.1
_LEAST_COVERAGE = 0.8  # of the 90% predictive band


def uncertainty_answer(study: UncertaintySettings, results: xarray.Dataset) -> Answer:
    rows, notes, warnings = [], [], failures(results["status"])
    for index, catchment in enumerate(results["catchment"].values):
        site = results.isel(catchment=index)
        if not site["weighted_members"]:
            warnings.append(f"{catchment}: {no_sample(study, site)}")
            continue
        rows += [[str(catchment), *row] for row in _rows(study, site)]
        notes += [f"{catchment}: {note}" for note in _notes(study, site)]
        warnings += [f"{catchment}: {warning}" for warning in _warnings(study, site)]
    header = ["catchment", "parameter", "5%", "median", "95%"]
    if study.is_mcmc:
        header += ["R-hat", "effective size"]
    title = (
        "parameters drawn by MCMC" if study.is_mcmc else f"members with {study.behavioural_rule}"
    )
    return Answer(title, header, rows, notes, warnings)


def no_sample(study: UncertaintySettings, site: xarray.Dataset) -> str:
    best = site[study.objective][int(site["best_member"])]
    if study.is_mcmc or np.isnan(best):
        return "every member failed, so there are no bands; narrow the parameters' ranges."
    return (
        f"no member has {study.behavioural_rule}, so there are no bands, and no sample for "
        f"parameters_from. The best has {figure(best)}; relax the threshold, or use more members."
    )


def coverage(site: xarray.Dataset, prefix: str, band: str) -> float:
    """Of the 90% band."""
    return float(site[f"{prefix}{band}_coverage"].sel(interval=0.9))


def _rows(study: UncertaintySettings, site: xarray.Dataset) -> Iterator[list[str]]:
    spread = site["parameter_quantiles"].sel(quantile=[0.05, 0.5, 0.95]).values
    mixing = site[["r_hat", "effective_size"]].to_dataarray().values.T if study.is_mcmc else None
    for index, path in enumerate(site["parameter"].values):
        names = flag_names(site[path])
        row = [str(path), *(names.get(value) or figure(value) for value in spread[index])]
        if mixing is not None:
            r_hat, size = mixing[index]
            row += ["-" if np.isnan(r_hat) else f"{r_hat:.3f}", figure(np.round(size))]
        yield row


def _notes(study: UncertaintySettings, site: xarray.Dataset) -> Iterator[str]:
    weighted, used = int(site["weighted_members"]), int(site["band_members"])
    if not study.is_mcmc:
        yield f"{weighted:,} of {site.sizes['member']:,} members are behavioural"
    if used < weighted:
        yield f"to bound memory, the bands are of {used:,} members drawn by weight"
    for band in ("runoff", "predictive"):
        shares = [
            f"{coverage(site, prefix, band):.1%} of the flows in the {period} period"
            for prefix, period in PERIODS.items()
            if f"{prefix}{band}_coverage" in site
        ]
        if shares:
            name = "parameter" if band == "runoff" else band
            yield f"the 90% {name} band holds {' and '.join(shares)}"


def _warnings(study: UncertaintySettings, site: xarray.Dataset) -> Iterator[str]:
    bias = np.nansum(by_member(site["weight"]) * by_member(site["bias"]))
    if abs(bias) > _MOST_BIAS:
        remedy = "fix a higher power and a lower autocorrelation in `errors`, such as 0.5 each"
        yield (
            f"the members' runoff is {abs(bias):.0%} {'above' if bias > 0 else 'below'} the "
            "observed volume, and a study that takes them inherits that; "
            f"{remedy if study.is_mcmc else 'tighten the threshold'}."
        )
    if not study.is_mcmc:
        if (count := int(site["weighted_members"])) < _FEW_BEHAVIOURAL:
            yield f"the bands rest on only {count} behavioural member(s); use more members."
        return
    if not site["converged"]:
        mixed = have_mixed(site["r_hat"].values, site["effective_size"].values)
        yield (
            f"the chains have not converged, so do not rely on these ranges: R-hat is over "
            f"{MOST_R_HAT} or the effective size under {LEAST_EFFECTIVE_SIZE} for "
            f"{', '.join(site['parameter'].values[~mixed])}. Raise max_generations, or fix "
            "parameters that the flow cannot tell apart."
        )
    prefix = "validation_" * bool(study.validation_period)
    if (share := coverage(site, prefix, "predictive")) < _LEAST_COVERAGE:
        yield (
            f"the 90% predictive band holds only {share:.0%} of the flows in the "
            f"{PERIODS[prefix]} period, so it understates the uncertainty."
        )
