"""Each river in turn as a site with no gauge, or with a short one, beside its whole gauge."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.hindcasts import tank
from benchmarks.hindcasts.floods import M3S_PER_ML_DAY, RETURN_PERIOD, annual_maxima, ranked_flood
from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.runs import run_job
from benchmarks.hindcasts.scores import heading, line, show_refusals
from benchmarks.hindcasts.yields import SIZES, filled_record, yield_study
from gilgai import ensemble

# Latitude and longitude, of the checks whose files do not give them.
_PLACES = {"Bass": (-38.38, 145.73), "Cotter": (-35.59, 148.82), "Picnic": (-17.26, 145.54)}
_GAUGED_YEARS = (0, 1, 2)
_REPLICATES = 20
_MISSED_SHARE = 0.1  # by a 5-95% band
_FLOWS: dict[str, np.ndarray] = {}
_RULES = {
    "kind": "design_rules",
    "model": {"name": "boughton_jones"},
    "cover": 0.7,
    "soil": "loam",
    "topsoil_depth": 0.06,
    "surface_slope": 0.1,
}
_LEAST_YIELD = 0.01  # mm a year, so that a yield of nothing has a logarithm


@dataclass(frozen=True)
class Band:
    gauged: float
    low: float
    median: float
    high: float

    @property
    def holds(self) -> bool:
        return self.low <= self.gauged <= self.high

    @property
    def interval_score(self) -> float:
        """Its width, and a penalty for each miss. Less is better."""
        miss = max(self.low - self.gauged, self.gauged - self.high, 0)
        return self.high - self.low + 2 / _MISSED_SHARE * miss

    @property
    def of_logs(self) -> "Band":
        return Band(*np.log(np.add([self.gauged, self.low, self.median, self.high], _LEAST_YIELD)))


@dataclass(frozen=True)
class Bands:
    """One river's. Depths are in mm a year, and for floods in mm a day."""

    volume: Band
    yields: list[Band]  # by size
    flood: Band


@dataclass(frozen=True)
class Trial:
    method: str
    kge: float
    nearest_kge: float
    bands: Bands
    per_km2: list[Band]  # of the yields, from the other rivers' yields at the same depth of storage


def _place(river: River) -> tuple[float, float] | None:
    with Path(river.catchment["file"]).open(errors="replace") as file:
        stated = re.search(r"# *coords *: *(\S+), *(\S+)", file.read(4000))
    return (float(stated[2]), float(stated[1])) if stated else _PLACES.get(river.name)


def _catchment(river: River, years: int | None = None) -> dict[str, Any]:
    """With so many years of its flow, from the middle of its readings, or else with all of it."""
    keys = dict(zip(("latitude", "longitude"), _place(river) or (), strict=True))
    if years is None:
        return river.catchment | keys
    record = river.record()[["rain", "pet", "flow"]].to_dataframe()
    gauged = record["flow"].dropna()
    record["flow"] = gauged.iloc[len(gauged) // 2 :][: 365 * years]
    keys |= {"units": {"flow": "mm"}} if years else {}
    return {"data": record.dropna(axis=1, how="all"), "area_km2": river.area_km2, **keys}


def _kge(runoff: xr.DataArray, gauged: pd.Series) -> float:
    pair = pd.concat([runoff.squeeze(drop=True).to_series(), gauged], axis=1, sort=True).dropna()
    simulated, observed = pair.to_numpy().T
    parts = np.corrcoef(simulated, observed)[0, 1], simulated.std() / observed.std()
    return float(1 - np.linalg.norm(np.subtract([*parts, simulated.mean() / observed.mean()], 1)))


def _points(variable: xr.DataArray) -> np.ndarray:
    return variable.squeeze().sel(quantile=[0.05, 0.5, 0.95]).transpose(..., "quantile").values


def _capacities(flow: np.ndarray) -> np.ndarray:
    return np.array(SIZES) * flow.mean() * tank.YEAR


def _predicted(
    river: River, site: str, catchments: dict[str, Any], prediction: dict[str, Any]
) -> tuple[xr.Dataset, Bands]:
    """The results of the study that predicts, and the bands of those that are built on it."""
    record = filled_record(river)
    flow, gauged = record["flow"].to_numpy(), record["flow"].where(~record["filled"])
    capacities, length = _capacities(flow), round(len(flow) / tank.YEAR)
    dam = {
        "parameters_from": "sets",
        "catchments": site,
        "replicates": _REPLICATES,
        "years": length,
    }
    job = river.job(
        sets=prediction,
        dam=yield_study(capacities, river.area_km2, length) | dam,
        floods={"kind": "floods", "durations": 1, "return_periods": RETURN_PERIOD, **dam},
    )
    with tempfile.TemporaryDirectory() as folder:
        results = run_job(job | {"catchments": catchments}, Path(folder, "out.zarr"))
        found = results["sets"].to_dataset().sel(catchment=site).load()
        yields = _points(results["dam"]["annual_yield_quantiles"]) / river.area_km2
        low, high = results["floods"]["flood_frequency_band"].values.ravel()
        flood = np.r_[low, results["floods"]["flood_frequency"].values.item(), high]
    truths = [tank.firm_yield(flow, capacity) for capacity in capacities]
    return found, Bands(
        Band(flow.mean() * tank.YEAR, *_points(found["mean_runoff_quantiles"])),
        [Band(truth, *points) for truth, points in zip(truths, yields, strict=True)],
        Band(ranked_flood(annual_maxima(gauged, 1)), *flood / M3S_PER_ML_DAY / river.area_km2),
    )


def _trial(river: River, years: int, rivers: list[River], fits: str) -> Trial:
    """The job has neither the river's whole gauge nor its calibration."""
    site, others = f"{river.name} {years}", [other for other in rivers if other is not river]
    catchments = {other.name: _catchment(other) for other in others}
    region = {"kind": "regionalise", "parameters_from": {"store": fits, "study": "fit"}}
    found, bands = _predicted(river, site, catchments | {site: _catchment(river, years)}, region)

    record = river.record()
    nearest = dict(zip(found["parameter"].values, found["nearest_parameters"].values, strict=True))
    copied, gauged = ensemble.simulate(river.model, record, nearest), record["flow"].to_series()
    flows, per_km2 = [_filled_flow(other) for other in others], []
    for capacity, band in zip(_capacities(_filled_flow(river)), bands.yields, strict=True):
        theirs = [tank.firm_yield(flow, capacity) for flow in flows]
        per_km2.append(Band(band.gauged, *np.quantile(theirs, [0.05, 0.5, 0.95])))
    kges = (_kge(results["runoff"], gauged) for results in (found, copied))
    return Trial(found["chosen_method"].item(), *kges, bands, per_km2)


def _filled_flow(river: River) -> np.ndarray:
    if river.name not in _FLOWS:
        _FLOWS[river.name] = filled_record(river)["flow"].to_numpy()
    return _FLOWS[river.name]


def _ratios(bands: Bands) -> str:
    return " ".join(f"{b.median / b.gauged:6.2f}{' ' if b.holds else '!'}" for b in bands.yields)


def _show_others(found: list[Bands]) -> None:
    errors = [abs(b.of_logs.median - b.of_logs.gauged) for each in found for b in each.yields]
    line("mean absolute log error of yield", f"{np.mean(errors):.2f}")
    line("mean flows in the band", _held([each.volume for each in found]))
    line(f"{RETURN_PERIOD}-year floods in the band", _held([each.flood for each in found]))


def by_rules(rivers: list[River]) -> None:
    """Every river has the same typical keys, since the records say nothing of its land."""
    heading("Jones's design rules: median yields over the gauge's (!: it is outside the band)")
    found, refusals = [], {}
    for river in filter(_place, rivers):
        try:
            found.append(_predicted(river, "site", {"site": _catchment(river, 0)}, _RULES)[1])
            line(river.name, _ratios(found[-1]))
        except (ValueError, RuntimeError) as error:
            refusals[river.name] = str(error)
    show_refusals(refusals)
    if found:
        line("yields in the band", _held([band for each in found for band in each.yields]))
        _show_others(found)


def _held(bands: list[Band]) -> str:
    widths = [np.exp(band.of_logs.high - band.of_logs.low) for band in bands]
    below, above = sum(b.gauged < b.low for b in bands), sum(b.gauged > b.high for b in bands)
    held = f"{len(bands) - below - above} of {len(bands)} ({below} below, {above} above)"
    return f"{held}, {np.median(widths):.1f} times wide"


def _show(title: str, trials: list[Trial], has_targets: bool) -> None:
    def judged(label: str, figure: str, target: str, is_met: bool) -> None:
        line(label, figure, target if has_targets else "", is_met)

    heading(f"{title}: {len(trials)} rivers")
    kge, nearest = np.median([[each.kge, each.nearest_kge] for each in trials], axis=0)
    judged("median KGE", f"{kge:.2f}; nearest gauge {nearest:.2f}", "no worse", kge >= nearest)
    ours = [band for each in trials for band in each.bands.yields]
    theirs = [band for each in trials for band in each.per_km2]
    share = np.mean([band.holds for band in ours])
    judged("yields in the band", _held(ours), "at least 80%", share >= 0.8)
    line("the same for yields per km²", _held(theirs))
    for scale, scaled in {"mm": lambda band: band, "logs": lambda band: band.of_logs}.items():
        new, plain = (np.mean([scaled(b).interval_score for b in bs]) for bs in (ours, theirs))
        judged(f"interval score, {scale}", f"{new:.3g}; per km² {plain:.3g}", "less", new < plain)
    _show_others([each.bands for each in trials])


def main(rivers: list[River]) -> None:
    """A region shares one model, so rivers with another are left out, as are any with no place."""
    rivers = [river for river in rivers if _place(river) and river.model == rivers[0].model]
    if len(rivers) < 2:
        heading("Sites with no gauge: too few records give their `# coords : longitude, latitude`")
        return
    catchments = {river.name: _catchment(river) for river in rivers}
    for years in filter(None, _GAUGED_YEARS):
        catchments |= {f"{river.name} {years}": _catchment(river, years) for river in rivers}
    with tempfile.TemporaryDirectory() as folder:
        fits = str(Path(folder, "fits.zarr"))
        run_job(rivers[0].job(fit={"kind": "calibrate"}) | {"catchments": catchments}, fits)
        for years in _GAUGED_YEARS:
            _left_out_in_turn(rivers, years, fits)


def _left_out_in_turn(rivers: list[River], years: int, fits: str) -> None:
    title = f"Sites with {years} years of flow" if years else "Sites with no gauge"
    heading(f"{title}: KGE, the nearest gauge's, and median yields over the gauge's")
    trials, refusals = [], {}
    for river in rivers:
        try:
            trials.append(trial := _trial(river, years, rivers, fits))
        except (ValueError, RuntimeError) as error:
            refusals[river.name] = str(error)
            continue
        kges = f"{trial.kge:5.2f} {trial.nearest_kge:5.2f}"
        line(river.name, f"{kges} {_ratios(trial.bands)} by {trial.method}")
    line("", "(!: the gauge is outside the 5-95% band)")
    show_refusals(refusals)
    if trials:
        _show(title, trials, has_targets=not years)
