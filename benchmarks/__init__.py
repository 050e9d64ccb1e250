"""Measurements for the manual. Run each with python -m, from the project's root."""
