"""The bands of an uncertainty study go on from their checkpoint."""

import pytest
from support.jobs import assert_same_results, leaf_job

from gilgai import jobs
from gilgai.ensemble.core import checkpoints
from gilgai.ensemble.inference import bands
from gilgai.jobs.execution.verifying import verify
from gilgai.storage.store.store import Store

GLUE = {"kind": "uncertainty", "method": "glue", "members": 40, "threshold": -9}
PERIODS = {"period": [1960, 1961], "validation_period": [1962, 1962]}
SLOW = pytest.mark.slow


@pytest.mark.parametrize("share", [0.6, *(pytest.param(s, marks=SLOW) for s in (0.04, 0.1, 0.95))])
def test_bands_resume_part_way_to_the_same_bits(share, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoints, "_WORK_FOR_EACH_SAVE", 0)
    monkeypatch.setattr(bands, "_STRETCH_VALUES", 40_000)
    monkeypatch.setattr("gilgai.ensemble.models.conceptual.stores.DailyModel.lanes", 16)
    job, stretches, limit = leaf_job(glue=GLUE | PERIODS), [], None

    def counted(*arguments, real=bands.quantiles):
        if len(stretches) == limit:
            raise MemoryError
        stretches.append(1)
        return real(*arguments)

    monkeypatch.setattr(bands, "quantiles", counted)
    expected, whole = jobs.run(job, tmp_path / "expected"), len(stretches)
    stretches, limit = [], int(share * whole)
    with pytest.raises(RuntimeError, match="MemoryError"):
        jobs.run(job, tmp_path / "out")
    limit = None
    assert_same_results(expected, jobs.run(job, tmp_path / "out"), ["glue"])
    assert len(stretches) == whole
    assert verify(Store(tmp_path / "out")).checked == verify(Store(tmp_path / "expected")).checked
