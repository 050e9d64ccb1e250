"""Coverage and size on the R² side."""
