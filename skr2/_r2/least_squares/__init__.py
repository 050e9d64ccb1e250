"""The regressions that every analysis is made of, and their per-row values."""
