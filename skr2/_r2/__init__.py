"""One projection, a module for each analysis on top of it, and the regressor."""
