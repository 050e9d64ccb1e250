"""Marginal screening: power sums, then statistics, then selection rules."""
