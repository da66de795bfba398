"""Regular grids of targets."""
