"""The parts of the hindcast. Release 0.1.0 runs these too, so they use only public names."""
