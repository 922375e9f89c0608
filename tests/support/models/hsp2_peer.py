"""Calling hsp2's PWATER with gilgai's parameters, in gilgai's units."""

import pandas as pd
from hsp2.hsp2 import PWATER
from numba import typed, types

INCH, FOOT = 25.4, 0.3048  # mm, m

# Each HSPF name, with ours and the size of its unit in ours.
_PARAMETERS = {
    "CEPSC": ("interception_capacity", INCH),
    "UZSN": ("upper_zone_nominal", INCH),
    "LZSN": ("lower_zone_nominal", INCH),
    "INFILT": ("infiltration_index", 24 * INCH),
    "INTFW": ("interflow_ratio", 1),
    "IRC": ("interflow_recession", 1),
    "AGWRC": ("groundwater_recession", 1),
    "KVARY": ("groundwater_variability", 1 / INCH),
    "DEEPFR": ("leakage_fraction", 1),
    "LZETP": ("lower_zone_evaporation", 1),
    "NSUR": ("manning_n", 1),
    "LSUR": ("flow_length", FOOT),
    "SLSUR": ("surface_slope", 1),
}
_STORES = {
    "CEPS": "interception",
    "SURS": "surface_detention",
    "UZS": "upper_zone",
    "LZS": "lower_zone",
    "IFWS": "interflow_store",
    "AGWS": "groundwater",
}
_SERIES = _STORES | {
    "SURO": "overland_flow",
    "IFWO": "interflow",
    "AGWO": "baseflow",
    "INFIL": "infiltration",
    "TAET": "evaporation",
    "IGWI": "deep_loss",
    "PERS": "storage",
}
_OFF = "CSNOFG IFRDFG VLEFG VCSFG VIFWFG VIRCFG VNNFG VUZFG FOREST BASETP AGWETP"
_OPTIONS = {
    "INFEXP": 2,
    "INFILD": 2,
    "UZFG": 1,
    "RTOPFG": 1,
    "IFFCFG": 1,
    "PETMAX": 40,
    "PETMIN": 35,
}


def pwater(values, rain, pet):
    """Hourly series from a midnight, by our names."""
    start = pd.Timestamp("2001-01-01")
    stop = start + pd.Timedelta(hours=len(rain))
    timing = {"start": start, "stop": stop, "steps": len(rain), "delt": 60, "units": 1}
    # Python floats, as it drops NumPy's.
    parameters = {key: float(values[name] / unit) for key, (name, unit) in _PARAMETERS.items()}
    states = {key: float(values.get(f"start.{name}", 0) / INCH) for key, name in _STORES.items()}
    options = {key: float(_OPTIONS.get(key, 0)) for key in [*_OPTIONS, *_OFF.split()]}
    tables = {
        "PARAMETERS": parameters | options,
        "STATES": states | {"GWVS": 0.0},
    }
    series = typed.Dict.empty(types.unicode_type, types.float64[:])
    series["PREC"], series["PETINP"] = rain / INCH, pet / INCH
    PWATER.pwater(None, timing, tables, series)
    return {name: series[key] * INCH for key, name in _SERIES.items()}
