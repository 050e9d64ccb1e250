"""Validation of the user's input, and any container as a stream of blocks."""
