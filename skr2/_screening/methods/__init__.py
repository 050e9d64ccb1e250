"""One class for each method: the sums it needs, its variance and its reference law."""
