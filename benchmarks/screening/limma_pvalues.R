# Write limma's p-values for the matrix and the target that peers.py wrote.
library(limma)
args <- commandArgs(trailingOnly = TRUE)
n <- as.integer(args[2])
p <- as.integer(args[3])
genes <- matrix(readBin(file.path(args[1], "X"), "double", n * p), nrow = p)
y <- readBin(file.path(args[1], "y"), "double", n)
# It warns of genes so small that their variance is 0.
fit <- suppressWarnings(eBayes(lmFit(genes, cbind(1, y))))
writeBin(unname(fit$p.value[, 2]), file.path(args[1], "out"))
