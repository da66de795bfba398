"""A driver for each public entry point; tests/test_properties.py runs them."""
