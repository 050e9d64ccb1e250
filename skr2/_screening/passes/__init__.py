"""Passes over the blocks of X. They return named sums, and know no method."""
