"""One module for each public R² function, or family of them."""
