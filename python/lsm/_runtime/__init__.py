"""Errors, argument checks, threads and progress, optional imports and atomic writes."""
