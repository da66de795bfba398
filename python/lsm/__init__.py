"""Maps with honest uncertainty from scattered measurements."""
