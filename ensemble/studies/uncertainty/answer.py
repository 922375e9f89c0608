"""An uncertainty study in brief, with what should make its reader wary."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.core.answer import Answer, as_text, failures, flag_names, share_text
from gilgai.ensemble.studies.uncertainty import judging
from gilgai.ensemble.studies.uncertainty.judging import PERIODS
from gilgai.ensemble.studies.uncertainty.keys import UncertaintyKeys

if TYPE_CHECKING:
    import xarray

_FEW_BEHAVIOURAL = 100
_LEAST_COVERAGE, _LEAST_CLASS_COVERAGE = 0.8, 0.7  # of the 90% predictive band
_NOTABLE_TIES = 0.01  # of the observations


def uncertainty_answer(keys: UncertaintyKeys, results: xarray.Dataset) -> Answer:
    fit_rows, parameter_rows, notes = [], [], []
    warnings = [*map(str, judging.sample_concerns(keys, results)), *failures(results["status"])]
    for index, catchment in enumerate(results["catchment"].values):
        site = results.isel(catchment=index)
        if site["weighted_members"]:
            fit_rows += [[str(catchment), *row] for row in _fit_rows(site)]
            parameter_rows += [[str(catchment), *row] for row in _parameter_rows(keys, site)]
            notes += [f"{catchment}: {note}" for note in _notes(keys, site)]
            warnings += [f"{catchment}: {warning}" for warning in _warnings(keys, site)]
    header = ["catchment", "parameter", "5%", "median", "95%"]
    if keys.is_mcmc:
        header += ["R-hat", "effective size"]
    title = "parameters drawn by MCMC" if keys.is_mcmc else "behavioural parameters"
    parameters = Answer(title, header, parameter_rows)

    header = ["catchment", "period", "NSE", "KGE", "bias", "in band"]
    if "fair_coverage" in results:
        header += ["at low flow", "at high flow"]
    band = "predictive" if leading_band(results) == "predictive" else "parameter"
    title = f"the members' fit, and the flows in their 90% {band} band"
    return Answer(title, header, fit_rows, notes, warnings, [parameters] if fit_rows else [])


def leading_band(results: xarray.Dataset) -> str:
    """A GLUE study stored by release 0.1.0 has no predictive band."""
    return "predictive" if "predictive_quantiles" in results else "runoff"


def coverage(site: xarray.Dataset, prefix: str, band: str) -> float:
    """Of the 90% band."""
    return float(site[f"{prefix}{band}_coverage"].sel(interval=0.9))


def _class_coverage(site: xarray.Dataset, prefix: str, flow_class: str) -> float:
    return coverage(site.sel(flow_class=flow_class), prefix, "fair")


def _fit_rows(site: xarray.Dataset) -> Iterator[list[str]]:
    for prefix, fit in judging.fits(site).items():
        scores = ["-" if np.isnan(score) else f"{score:.3f}" for score in (fit.nse, fit.kge)]
        bias = "-" if np.isnan(fit.bias) else f"{fit.bias:+z.1%}"
        shares = [coverage(site, prefix, leading_band(site))]
        if "fair_coverage" in site:
            shares += [_class_coverage(site, prefix, name) for name in ("low", "high")]
        yield [PERIODS[prefix], *scores, bias, *map(share_text, shares)]


def _parameter_rows(keys: UncertaintyKeys, site: xarray.Dataset) -> Iterator[list[str]]:
    spread = site["parameter_quantiles"].sel(quantile=[0.05, 0.5, 0.95]).values
    mixing = site[["r_hat", "effective_size"]].to_dataarray().values.T if keys.is_mcmc else None
    for index, path in enumerate(site["parameter"].values):
        names = flag_names(site[path])
        row = [str(path), *(names.get(value) or as_text(value) for value in spread[index])]
        if mixing is not None:
            r_hat, size = mixing[index]
            row += ["-" if np.isnan(r_hat) else f"{r_hat:.3f}", as_text(np.round(size))]
        yield row


def _notes(keys: UncertaintyKeys, site: xarray.Dataset) -> Iterator[str]:
    weighted, used = int(site["weighted_members"]), int(site["band_members"])
    prefix = "validation_" if keys.validation_period else ""
    flows = f"of the flows in the {PERIODS[prefix]} period"
    if "fair_coverage" in site:
        fair = _class_coverage(site, prefix, "all")
        if coverage(site, prefix, "predictive") - fair > _NOTABLE_TIES:
            yield f"with ties at zero flow shared out, the band holds {fair:.1%} {flows}"
    if leading_band(site) == "predictive":
        share = coverage(site, prefix, "runoff")
        yield f"the parameter band, which leaves out the model's errors, holds {share:.1%} {flows}"
    if not keys.is_mcmc:
        rule = judging.behavioural_rule(keys, site)
        yield f"{weighted:,} of {site.sizes['member']:,} members are behavioural, with {rule}"
    if "variance_inflation" in site:
        yield (
            f"the errors' autocorrelation is {as_text(site['errors.autocorrelation'].median())}, "
            f"and {float(site['variance_inflation']):.3g} observation(s) count as one"
        )
    if used < weighted:
        yield f"to bound memory, the bands are of {used:,} members drawn by weight"


def _shortfall(site: xarray.Dataset, prefix: str) -> str:
    """The flows of which the predictive band holds too few, if any."""
    if leading_band(site) != "predictive":
        return ""
    if (share := coverage(site, prefix, "predictive")) < _LEAST_COVERAGE:
        return f"{share:.0%} of the flows"
    if "fair_coverage" not in site:
        return ""
    shares = {name: _class_coverage(site, prefix, name) for name in ("low", "high")}
    short = {name: share for name, share in shares.items() if share < _LEAST_CLASS_COVERAGE}
    return " and ".join(f"{share:.0%} of the {name} flows" for name, share in short.items())


def _warnings(keys: UncertaintyKeys, site: xarray.Dataset) -> Iterator[str]:
    prefix = "validation_" if keys.validation_period else ""
    if shortfall := _shortfall(site, prefix):
        yield (
            f"the 90% predictive band holds only {shortfall} in the {PERIODS[prefix]} period, so "
            "it understates the uncertainty."
        )
    if not keys.is_mcmc and (count := int(site["weighted_members"])) < _FEW_BEHAVIOURAL:
        remedy = "use more members" if keys.threshold is None else "remove `threshold`"
        yield f"the parameters' ranges rest on only {count} behavioural member(s); {remedy}."
