# Time limma on the matrix that screening.py wrote; write the seconds, then the slopes.
library(limma)
args <- commandArgs(trailingOnly = TRUE)
n <- as.integer(args[2])
p <- as.integer(args[3])
genes <- matrix(readBin(file.path(args[1], "X"), "double", n * p), nrow = p)
y <- readBin(file.path(args[1], "y"), "double", n)
seconds <- system.time(fit <- eBayes(lmFit(genes, cbind(1, y))))[["elapsed"]]
writeBin(c(seconds, unname(fit$coefficients[, 2])), file.path(args[1], "out"))
