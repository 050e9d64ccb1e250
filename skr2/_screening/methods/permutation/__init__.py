"""The permutation test: what is shuffled, the counting, and the p-values."""
