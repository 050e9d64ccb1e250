"""The arguments with one value a row: targets, covariates, clusters and weights."""
