"""The containers of X, each read as a stream of blocks."""
