"""The nodes by which water leaves a plane's soil: the bank, and any whose head is fixed."""

from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.ensemble.core.quantities import to_number
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.hillslope.mesh import Mesh
from gilgai.ensemble.models.hillslope.numbers import Numbers
from gilgai.ensemble.models.hillslope.settings import WATER_DEPTH, PlaneSettings
from gilgai.kernels.memory import Floats


class Outlets:
    def __init__(self, settings: PlaneSettings, prefix: str, numbers: Numbers, mesh: Mesh) -> None:
        fixed, lines = settings.fixed_heads, len(mesh.lines.nodes)
        self.has_weather = fixed.surface is None
        self._water_depth = f"{prefix}.water_depth"
        self._bed = mesh.node[lines - 1, mesh.bed_row]
        is_open = settings.bank == "seepage" and fixed.bank is None
        for key in ("water_depth", "under_channel"):
            if key in settings.model_fields_set and not is_open:
                problem = "this needs a bank that is open and has no fixed head; remove one"
                raise SettingsError(problem, f"{prefix}.{key}")
        if is_open:
            numbers.declare(prefix, dict(settings), WATER_DEPTH, optional=WATER_DEPTH)

        face = mesh.node[lines - 1, mesh.first_face_row : mesh.bed_row + 1]
        bank = np.r_[face, mesh.node[lines:, mesh.bed_row]].tolist()
        heads = dict.fromkeys(bank if is_open else (), np.nan)  # NaN seeps, unless it is submerged
        edges = {"divide": mesh.node[0], "bank": mesh.node[lines - 1]}
        edges |= {"base": mesh.node[:, -1], "surface": mesh.node[:lines, 0]}
        for key, nodes in edges.items():
            if (given := getattr(fixed, key)) is not None:
                with under(f"{prefix}.fixed_heads.{key}"):
                    heads.update(zip(nodes.tolist(), _heads(given, len(nodes)), strict=True))
        if self.has_weather:
            for node in mesh.line_starts[:lines]:
                heads.pop(node, None)
        on_bank = set(bank) & heads.keys() if is_open or fixed.bank is not None else set()
        self.nodes = np.array([*sorted(on_bank), *sorted(heads.keys() - on_bank)], np.int64)
        self.on_bank = len(on_bank)
        self._heads = np.array([heads[node] for node in self.nodes], dtype=float)[:, None]

    def rows(self, heights: Floats, values: Values) -> dict[str, Floats]:
        """The kernel's `OUTLET` rows, from the height of every node."""
        under_water = values.get(self._water_depth, 0.0) + (
            heights[self._bed] - heights[self.nodes]
        )
        seeps = np.isnan(self._heads)
        level = np.where(seeps, np.maximum(under_water, 0), self._heads)
        return {"level": level, "fixed": 1.0 * (~seeps | (level > 0))}


def _heads(given: Any, count: int) -> list[float]:
    if not isinstance(given, list | tuple | np.ndarray):
        return [to_number(given, "m")] * count
    if len(given) != count:
        raise SettingsError(f"give one head, or one for each of the {count} nodes on this edge")
    return [to_number(head, "m") for head in given]
