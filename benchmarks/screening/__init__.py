"""The screener's error rates and power."""
