"""Variograms of data: sample variograms, their maps, and local variograms."""
