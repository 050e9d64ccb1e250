"""Marginal screening. The data flows one way: design, scan, methods, results."""
