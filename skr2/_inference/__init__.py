"""From estimates and per-row values to covariances, intervals and results."""
