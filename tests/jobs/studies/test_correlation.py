"""Catchments' droughts coincide, or else the job has said that they need not."""

import numpy as np
import pandas as pd
import pytest
from support.jobs import LEAF, TYPICAL, leaf_job

from gilgai import jobs
from gilgai.jobs.planning.planner import plan_job

RAIN = {"kind": "rainfall", "generator": "markov_gamma", "replicates": 16, "years": 10}
DAM = RAIN | {"kind": "yield", "capacities_ml": 1e5, "reliabilities": 1}


def region(count, study):
    return leaf_job(TYPICAL, s=study) | {"catchments": {f"c{n}": LEAF for n in range(count)}}


@pytest.mark.parametrize("study", [RAIN, DAM, RAIN | {"kind": "floods"}], ids=lambda s: s["kind"])
def test_a_ninth_catchment_must_say_whether_it_is_correlated(study):
    assert all(
        len(used) == 8 for used in plan_job(region(8, study)).studies["s"].recipe.sites.values()
    )
    with pytest.raises(ValueError, match=r"s.correlated: with over 8 catchments, say whether"):
        plan_job(region(9, study))
    for choice in (True, False):
        plan = plan_job(region(9, study | {"correlated": choice}))
        assert {len(used) for used in plan.studies["s"].recipe.sites.values()} == {
            9 if choice else 1
        }


@pytest.mark.slow
def test_nine_catchments_that_feed_one_dam_share_their_droughts():
    names = [f"c{n}" for n in range(9)]
    dam = DAM | {"runoff_errors": False, "keep": "annual_inflow"}
    fed = jobs.run(region(9, dam | {"reservoir": {"inflow_from": names}}))["s"]["annual_inflow"]
    alone = jobs.run(region(1, dam))["s"]["annual_inflow"]
    # The sum of nine independent rivers would vary a third as much.
    assert np.std(fed / fed.mean()) > 0.7 * np.std(alone / alone.mean())


def test_records_that_do_not_overlap_are_not_added_up_as_if_independent():
    leaf = pd.read_csv(LEAF["file"], index_col=0, parse_dates=True)
    keys = {"area_km2": 100, "units": {"flow": "mm"}}
    apart = {"early": {"data": leaf[:"1971"]} | keys, "late": {"data": leaf["1972":]} | keys}

    def plan(study):
        return plan_job(leaf_job(TYPICAL, s=study) | {"catchments": apart})

    for joined in (RAIN | {"keep": "rain"}, DAM | {"reservoir": {"inflow_from": [*apart]}}):
        with pytest.raises(
            ValueError, match=r"s.correlated: the catchments share 0 complete years"
        ):
            plan(joined)
        plan(joined | {"correlated": False})
    assert any("droughts are independent" in warning for warning in plan(DAM).warnings)
