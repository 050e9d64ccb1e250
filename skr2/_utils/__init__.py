"""Types, argument checks, messages and numerics that every layer uses."""
