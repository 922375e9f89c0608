"""A perched water table on a slope of shallow soil."""
