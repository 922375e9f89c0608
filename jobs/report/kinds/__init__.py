"""What is reported of each kind of study, as `REPORT` in the module that has the kind's name.

A name that Python reserves takes an underscore, as `yield_` does. To show a new variable, write
a function that takes a `SiteResults` and yields plots or tables if the variable is there.
"""

import importlib
import importlib.util
import keyword

from gilgai.jobs.report.panels import plain
from gilgai.jobs.report.panels.base import Report


def report_of(kind: str) -> Report:
    """A kind with no module here, such as `sweep`, gets the plain report."""
    name = f"{kind}_" if keyword.iskeyword(kind) else kind
    module = f"{__name__}.{name}"
    return (
        importlib.import_module(module).REPORT if importlib.util.find_spec(module) else plain.REPORT
    )
