"""The science, in memory."""
