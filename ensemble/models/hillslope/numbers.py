"""The numbers of nested tables, gathered by path."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError, check_known, under
from gilgai.ensemble.core.parameters import Parameter, middle
from gilgai.kernels.memory import Floats


class Numbers:
    def __init__(self) -> None:
        self.parameters: dict[str, Parameter] = {}
        self.given: dict[str, Any] = {}
        self._medians: dict[str, float] = {}

    def declare(
        self,
        prefix: str,
        table: Mapping[str, Any],
        about: Mapping[str, Parameter],
        optional: Collection[str] = (),
    ) -> None:
        """Take a table's numbers. One with no typical value is required, unless it is optional."""
        for key, parameter in about.items():
            path = f"{prefix}.{key}"
            self.parameters[path] = parameter
            with under(path):
                if table.get(key) is not None:
                    self._medians[path] = middle(parameter.parse(table[key]))
                    self.given[path] = table[key]
                elif parameter.typical is None and key not in optional:
                    raise SettingsError("this key is required; add it")

    def declare_choice(
        self, prefix: str, table: Mapping[str, Any], forms: Mapping[str, Mapping[str, Parameter]]
    ) -> str:
        """Take a table that has exactly one of the forms' names among its keys, and give that."""
        known = dict.fromkeys(key for form in forms.values() for key in form)
        for key in table:
            check_known("key", key, known, f"{prefix}.{key}")
        chosen = [name for name in forms if name in table]
        if len(chosen) != 1:
            raise SettingsError(f"give exactly one of: {', '.join(forms)}", prefix)
        [form] = chosen
        if unused := [key for key in table if key not in forms[form]]:
            raise SettingsError(f"{form} has no use for this; remove it", f"{prefix}.{unused[0]}")
        self.declare(prefix, table, forms[form], optional=known)
        return form

    def medians(self) -> dict[str, Floats]:
        """One middling member, on which meshes are laid out."""
        return {path: np.array([value]) for path, value in self._medians.items()}
