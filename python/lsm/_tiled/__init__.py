"""Fitting tile by tile. `parts` reads, `planning` cuts, `runners` run and hold, and `blending` joins."""
