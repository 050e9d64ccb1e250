"""Step 1: y, the covariates and the clusters, made ready before X is read."""
