"""Workers on other machines: those of a running scheduler, or jobs of SLURM or PBS."""
