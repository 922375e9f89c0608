"""What every local worker would import. The fork server imports it once for them all."""

import gc
import importlib

_MODULES = (
    "gilgai.jobs.execution.tasks",
    "gilgai.jobs.execution.on_worker",
    "pandas",  # a Dask worker reports its version
    "scipy.linalg",
    "scipy.special",
)

gc.disable()  # imports leave no garbage
for _module in _MODULES:
    importlib.import_module(_module)
gc.freeze()  # so that no worker searches these, and thereby copies their pages
gc.set_threshold(100_000)
gc.enable()
