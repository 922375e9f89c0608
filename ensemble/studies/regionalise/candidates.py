"""The sets of parameters that a site may take, and each method's weights on them."""

import numpy as np

from gilgai.ensemble.core.layout import Results
from gilgai.ensemble.studies.regionalise.keys import RegionaliseKeys
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.ungauged.flows import SetFlows
from gilgai.kernels.memory import Floats

# After the donors come these: the nearest gauge's, the regression's without the site and with it,
# and its own.
NEAREST, LEFT_OUT, REGRESSED, OWN = range(-4, 0)


class Candidates:
    """Run through the site's record. A set that does not exist is NaN, and gives no runoff."""

    def __init__(self, keys: RegionaliseKeys, site: Site, results: Results) -> None:
        paths = results.read("parameter").tolist()
        others = [
            [results.read(prefix + path) for path in paths]
            for prefix in ("leave_one_out_", "regressed_", "fitted_")
        ]
        sets = np.vstack(
            [results.read("donor_parameters"), results.read("nearest_parameters"), others]
        )
        values = site.design().complete(dict(zip(paths, sets.T, strict=True)), len(sets))
        self.flows = SetFlows(keys, site, values)
        self.donor_weights = np.r_[results.read("donor_weight"), np.zeros(-NEAREST)]

    def only(self, candidate: int) -> Floats:
        return np.eye(len(self.donor_weights))[candidate]

    def weights(self, method: str) -> Floats:
        """None rests on the site's own gauge. All are zero if the method cannot serve."""
        usable = self.flows.usable
        donors, regression = usable(self.donor_weights), usable(self.only(LEFT_OUT))
        return {
            "nearest": usable(self.only(NEAREST)),
            "donors": donors,
            "regression": regression,
            "blend": usable(donors + regression),
        }[method]
