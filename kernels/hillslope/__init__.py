"""Richards' equation in a hillslope's vertical section, in cubic metres and days."""
