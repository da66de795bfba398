"""Models from variograms, and straight from the data."""
