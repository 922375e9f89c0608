"""Large samples of catchments, as their makers lay them out: Caravan, and CAMELS."""
