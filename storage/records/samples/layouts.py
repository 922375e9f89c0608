"""What each large sample calls its files and columns. Names may have wildcards."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Layout:
    name: str
    places: tuple[str, ...]  # tables that list the catchments; one of them marks the layout
    attributes: tuple[str, ...]  # further tables
    id_column: str
    place_columns: Mapping[str, str]  # by the key that each gives
    # Each file of a record has a list of names, of which the first that is found is used. `{id}`
    # is the catchment's, and a flow file may be absent. Weather is listed by its source.
    forcings: Mapping[str, Mapping[str, tuple[str, ...]]]
    flow: tuple[str, ...] = ()
    is_wide: bool = False  # a file holds one variable, with a column for each catchment
    id_digits: int = 0  # a spreadsheet drops an id's leading zeros
    keys: Mapping[str, Any] = field(default_factory=dict)  # for `read_record`


_GAUGE = {"latitude": "gauge_lat", "longitude": "gauge_lon"}
_MORTON = ("et_morton_wet_SILO.csv",)  # the potential evaporation that its authors advise

LAYOUTS = (
    Layout(
        "Caravan",
        ("attributes_other_*.csv",),
        ("attributes_caravan_*.csv", "attributes_hydroatlas_*.csv"),
        "gauge_id",
        {"area_km2": "area", **_GAUGE, "elevation": "ele_mt_sav"},
        {"era5-land": {"record": ("{id}.csv", "{id}.nc")}},
    ),
    Layout(
        "CAMELS-US",
        ("camels_topo.txt",),
        tuple(f"camels_{kind}.txt" for kind in ("clim", "geol", "hydro", "soil", "vege")),
        "gauge_id",
        {"area_km2": "area_gages2", **_GAUGE, "elevation": "elev_mean"},
        {
            "daymet": {"weather": ("{id}_lump_cida_forcing_leap.txt",)},
            "maurer": {"weather": ("{id}_lump_maurer_forcing_leap.txt",)},
            "nldas": {"weather": ("{id}_lump_nldas_forcing_leap.txt",)},
        },
        flow=("{id}_streamflow_qc.txt",),
        id_digits=8,
    ),
    Layout(
        "CAMELS-GB",
        ("CAMELS_GB_topographic_attributes.csv",),
        ("CAMELS_GB_*_attributes.csv",),
        "gauge_id",
        {"area_km2": "area", **_GAUGE, "elevation": "elev_mean"},
        {"chess": {"record": ("CAMELS_GB_hydromet_timeseries_{id}_*.csv",)}},
    ),
    Layout(
        "CAMELS-GB v2",
        ("camels_gb_v2_topographic_attributes.csv",),
        ("camels_gb_v2_*_attributes.csv",),
        "gauge_id",
        {"area_km2": "area", **_GAUGE, "elevation": "elev_mean"},
        {"haduk": {"record": ("camels_gb_v2_hydromet_daily_timeseries_{id}_*.csv",)}},
        keys={
            "columns": {
                "rain": "precipitation_haduk",
                "pet": "pet_hydrope",
                "temperature": "temperature_haduk",
            }
        },
    ),
    Layout(
        "CAMELS-AUS",
        ("location_boundary_area.csv", "CAMELS_AUS_Attributes*MasterTable.csv"),
        ("CatchmentAttributes_*.csv", "ClimaticIndices.csv", "streamflow_signatures.csv"),
        "station_id",
        {
            "area_km2": "catchment_area",
            "latitude": "lat_centroid",
            "longitude": "long_centroid",
            "elevation": "elev_mean",
        },
        {
            "agcd": {"rain": ("precipitation_AGCD.csv", "precipitation_AWAP.csv"), "pet": _MORTON},
            "silo": {"rain": ("precipitation_SILO.csv",), "pet": _MORTON},
        },
        flow=("streamflow_mmd.csv",),  # which has no infill
        is_wide=True,
        keys={"day_starts_at": "09:00"},
    ),
)
