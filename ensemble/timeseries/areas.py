"""Whether a catchment's area was surely given in m² or ha, in place of km²."""

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR

_LARGEST_KM2 = 7.5e6  # the Amazon's is about 7 million
# From each annual rain in mm, the least share of it that runs off, and the unit that gives less.
_LEAST_RUNOFF = {0: (2e-6, "m2"), 500: (2e-5, "m2"), 1000: (0.006, "ha")}


def check_area(km2: float) -> None:
    if km2 > _LARGEST_KM2:
        problem = f"{km2:,.0f} km² is more than any river drains"
        raise SettingsError(f'{problem}; give km², or state its unit, as "{km2:.10g} m2"')


def check_area_against_flow(record: Record) -> None:
    """Of a record whose flow was a volume, which the area has turned into a depth."""
    if "flow" in record.accepted or "rain" not in record.series:
        return
    rain, flow = record.get("rain"), record.flow_depth()
    is_known = ~np.isnan(rain + flow)
    years = is_known.sum() * record.timeline.step / DAY / DAYS_PER_YEAR
    rain, flow = rain[is_known].sum(), flow[is_known].sum()
    if years < 0.99 or not (rain and flow):
        return
    for wet, (least, unit) in _LEAST_RUNOFF.items():
        if rain / years >= wet and flow / rain < least:
            raise SettingsError(
                f"over {record.area():,.10g} km², the flow is {flow / years:.2g} mm a year from "
                f"{rain / years:,.0f} mm of rain; state the area's unit, as "
                f'"{record.area():.10g} {unit}", or check that of the flow. If both are right, '
                'give the catchment accept = ["flow"]'
            )
