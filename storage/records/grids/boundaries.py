"""Read catchment boundaries from GeoJSON, a shapefile or a GeoPackage."""

import functools
import io
import json
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pyproj
import shapely
import shapely.geometry

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.wording import listed, quoted

WGS84 = pyproj.CRS("EPSG:4326")
_SHAPEFILE, _GEOPACKAGE, _ZIP = b"\0\0\x27\x0a", b"SQLite format 3\0", b"PK\x03\x04"
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg")
_MOST_FEATURES, _MOST_BYTES = 100_000, 500_000_000
_LONGEST_EDGE_M, _DEGREE_M = 1000, 111_000  # a longer edge would bend when it is projected
_MOST_EDGES = 100_000  # that are added to a boundary for that reason
_STATE_CRS = 'State it, as in { file = "...", crs = "EPSG:28355" }.'

# Gives the bytes of a shapefile's companion by its ending, or None if there is none.
Companion = Callable[[str], bytes | None]


@dataclass(frozen=True)
class Boundary:
    shape: Any  # a shapely polygon, or several
    crs: pyproj.CRS

    def seen_in(self, crs: pyproj.CRS) -> Any:
        """The shape in another system, with no jump where it crosses the 180th meridian."""
        shape = self.shape
        if not is_same_system(self.crs, crs):
            metres = _DEGREE_M if self.crs.is_geographic else unit_in_metres(self.crs)
            edge = max(_LONGEST_EDGE_M / metres, shape.length / _MOST_EDGES)
            to_crs = transformer(self.crs, crs).transform
            shape = shapely.transform(shapely.segmentize(shape, edge), to_crs, interleaved=False)
        is_finite = np.isfinite(shapely.get_coordinates(shape)).all()
        return shapely.transform(shape, _unwrapped) if crs.is_geographic and is_finite else shape

    @functools.cached_property
    def on_globe(self) -> Any:
        return self.seen_in(WGS84)

    @functools.cached_property
    def place(self) -> dict[str, float]:
        """Its area on the WGS 84 ellipsoid, and its centre."""
        shape = shapely.segmentize(self.on_globe, _LONGEST_EDGE_M / _DEGREE_M)
        area, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.orient_polygons(shape))
        centre = self.on_globe.centroid
        return {
            "area_km2": float(f"{area / 1e6:.9g}"),  # the last digits vary between versions of PROJ
            "latitude": round(centre.y, 6),
            "longitude": round((centre.x + 180) % 360 - 180, 6),
        }

    def outline(self) -> np.ndarray:
        """Enough longitudes and latitudes to draw it by, with a row of NaN after each ring."""
        simple = self.on_globe.simplify(np.sqrt(self.on_globe.envelope.area) / 500)
        rings = shapely.get_rings(shapely.get_parts(simple))
        return np.vstack([[*ring.coords, (np.nan, np.nan)] for ring in rings])


def _unwrapped(points: np.ndarray) -> np.ndarray:
    turns = np.round((points[:, 0] - points[0, 0]) / 360)
    return np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])


def unit_in_metres(crs: pyproj.CRS) -> float:
    return crs.axis_info[0].unit_conversion_factor


def is_same_system(one: pyproj.CRS, other: pyproj.CRS) -> bool:
    return one.equals(other, ignore_axis_order=True)


@functools.lru_cache(maxsize=16)
def transformer(source: pyproj.CRS, target: pyproj.CRS) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        names = f"{quoted(source.name)} to {quoted(target.name)}"
        raise StorageError(f"there is no way from the system {names}. {_STATE_CRS}") from None


def parse_crs(text: str) -> pyproj.CRS:
    try:
        crs = pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        problem = f"{quoted(text)} is not a known coordinate system"
        raise StorageError(f'crs: {problem}. Give its code, as in crs = "EPSG:28355".')
    return crs


@dataclass(frozen=True)
class Features:
    """The shapes of a file, and the value of each field for each of them."""

    shapes: list[Any]
    fields: dict[str, list[Any]]
    crs: pyproj.CRS

    def labels(self, field: str) -> list[str]:
        """A field's values as text. A whole number has no decimal point."""
        if field not in self.fields:
            problem = f"name_field: there is no field {quoted(field)}"
            raise StorageError(f"{problem}. Its fields are: {listed([*self.fields]) or 'none'}.")
        return [_label(value) for value in self.fields[field]]

    def boundary(self, indices: Sequence[int]) -> Boundary:
        """The ground that these features cover together."""
        shapes = [self._polygons(index) for index in indices]
        found = Boundary(shapes[0] if len(shapes) == 1 else shapely.union_all(shapes), self.crs)
        if found.shape.is_empty or not np.isfinite(found.on_globe.bounds).all():
            problem = f"feature {indices[0] + 1} covers no ground in {quoted(self.crs.name)}"
            raise StorageError(f"{problem}. Check the polygon, and its coordinate system.")
        return found

    def _polygons(self, index: int) -> Any:
        shape, which = self.shapes[index], f"feature {index + 1}"
        if shape is None or shape.is_empty or shapely.get_dimensions(shape) < 2:
            kind = "empty" if shape is None or shape.is_empty else f"a {shape.geom_type}"
            raise StorageError(f"{which} is {kind}. Give the catchment's boundary as a polygon.")
        points = shapely.get_coordinates(shape)
        if self.crs.is_geographic and not (np.abs(points) <= (360, 90)).all():
            x, y = points[np.argmax(~(np.abs(points) <= (360, 90)).all(axis=1))]
            problem = f"{which} has the point ({x:g}, {y:g}), which is no longitude and latitude"
            if abs(x) <= 90 and abs(y) <= 360:
                raise StorageError(f"{problem}. Save it with the longitudes first.")
            raise StorageError(f"{problem}, so its coordinate system is missing. {_STATE_CRS}")
        if not np.isfinite(points).all():
            raise StorageError(f"{which} has a point that is not a number. Correct it.")
        shape = shapely.force_2d(shape)
        if self.crs.is_geographic:
            shape = shapely.transform(shape, _unwrapped)
        if not shape.is_valid:  # one that was traced from a raster often touches itself
            shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
        return polygons_of(shape)


def polygons_of(shape: Any) -> Any:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if part.area > 0])


def _label(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def read_features(
    content: bytes, companion: Companion, layer: str | None = None, crs: str | None = None
) -> Features:
    """The format is told from the content. `crs` replaces any that the file states."""
    if layer is not None and not content.startswith((_GEOPACKAGE, _ZIP)):
        raise StorageError("layer: only a GeoPackage or a zip file has layers. Remove it.")
    if content.startswith(_GEOPACKAGE):
        shapes, fields, stated = _through_gdal({".gpkg": content}, layer)
    elif content.startswith(_SHAPEFILE):
        parts = {ending: part for ending in _COMPANIONS if (part := companion(ending))}
        shapes, fields, stated = _shapefile({".shp": content} | parts)
    elif content.startswith(_ZIP):
        shapes, fields, stated = _shapefile(_zipped_shapefile(content, layer))
    else:
        shapes, fields, stated = _geojson(content)
    if not 0 < len(shapes) <= _MOST_FEATURES:
        raise StorageError(f"it has {len(shapes):,} features. Give from 1 to {_MOST_FEATURES:,}.")
    if crs is None and (stated is None or "undefined" in stated.partition(",")[0].lower()):
        lost = " (a shapefile keeps it in its .prj file)" * (not content.startswith(_GEOPACKAGE))
        raise StorageError(f"it has no coordinate system{lost}. {_STATE_CRS}")
    return Features(shapes, fields, parse_crs(crs or stated or ""))


def file_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except FileNotFoundError:
        raise StorageError("there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise StorageError(f"cannot be read ({error.strerror}). Give a readable file.") from None
    _check_size(len(content))
    return content


def _check_size(count: int) -> None:
    if count > _MOST_BYTES:
        problem = f"it passes the limit of {_MOST_BYTES / 1e6:g} MB"
        raise StorageError(f"{problem}. Save only the catchments that are needed.")


_Layer = tuple[list[Any], dict[str, list[Any]], str | None]  # shapes, fields and system


def _geojson(content: bytes) -> _Layer:
    """GDAL is not given this, since it would follow the links that JSON can hold."""
    try:
        top = json.loads(content)
        features = top["features"] if top["type"] == "FeatureCollection" else [top]
        geometries = [each["geometry"] if each["type"] == "Feature" else each for each in features]
        shapes = [shapely.geometry.shape(each) if each else None for each in geometries]
        rows = [
            ({"id": each["id"]} if "id" in each else {}) | (each.get("properties") or {})
            for each in features
        ]
        # RFC 7946 allows only WGS 84, but GIS programs still name other systems as in 2008.
        stated = str(top["crs"]["properties"]["name"]) if top.get("crs") else "EPSG:4326"
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        place = f" (line {error.lineno})" if isinstance(error, json.JSONDecodeError) else ""
        raise StorageError(
            f"it cannot be read as GeoJSON{place}, and is no shapefile (.shp) or GeoPackage. Save "
            "it as one of those."
        ) from None
    names = list(dict.fromkeys(name for row in rows for name in row))[:1000]
    return shapes, {name: [row.get(name) for row in rows] for name in names}, stated


def _shapefile(parts: dict[str, bytes]) -> _Layer:
    if ".shx" not in parts:
        raise StorageError("its .shx file is missing. Keep a shapefile's files together.")
    return _through_gdal(parts, None)


def _zipped_shapefile(content: bytes, layer: str | None) -> dict[str, bytes]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        _check_size(sum(entry.file_size for entry in archive.infolist()))
        paths = {name: PurePath(name) for name in archive.namelist() if "__MACOSX" not in name}
        layers = {path.stem: path for path in paths.values() if path.suffix.lower() == ".shp"}
        chosen = layers[_choose_layer([*layers], layer)].with_suffix("")
        parts = {
            path.suffix.lower(): archive.read(name)
            for name, path in paths.items()
            if path.suffix.lower() in (".shp", *_COMPANIONS) and path.with_suffix("") == chosen
        }
    except (zipfile.BadZipFile, RuntimeError, EOFError):
        raise StorageError("this zip file cannot be unpacked. Fetch it again.") from None
    if not parts[".shp"].startswith(_SHAPEFILE):
        raise StorageError(f"{chosen}.shp in it is no shapefile. Save it again.")
    return parts


def _choose_layer(names: list[str], wanted: str | None) -> str:
    if not names:
        raise StorageError("it holds no layer of polygons. Give a file of catchment boundaries.")
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    line = f'{{ file = "...", layer = {quoted(names[0])} }}'
    raise StorageError(f"its layers are {listed(names)}. Choose one, as in {line}.")


def _through_gdal(parts: dict[str, bytes], layer: str | None) -> _Layer:
    """From copies, since the queue and the service keep a shapefile's files apart."""
    import pyogrio

    with tempfile.TemporaryDirectory() as folder:
        for ending, content in parts.items():
            Path(folder, f"boundary{ending}").write_bytes(content)
        path = Path(folder, f"boundary{next(e for e in parts if e in ('.shp', '.gpkg'))}")
        try:
            layers = {name: kind for name, kind in pyogrio.list_layers(path) if kind}
            areas = [name for name, kind in layers.items() if "Polygon" in kind]
            name = _choose_layer([*layers] if layer or not areas else areas, layer)
            about, _, shapes, values = pyogrio.raw.read(
                path, layer=name, force_2d=True, max_features=_MOST_FEATURES + 1
            )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            reason = str(error).replace(str(path), "it")
            raise StorageError(f"it cannot be read ({reason}). Save it again.") from None
    fields = {name: column.tolist() for name, column in zip(about["fields"], values, strict=True)}
    return shapely.from_wkb(shapes, on_invalid="fix").tolist(), fields, about["crs"]
