# Writes screening.csv from sandwich_data.csv. Run in this folder; needs the R package
# limma (Debian: r-bioc-limma).
d <- read.csv("sandwich_data.csv")
genes <- t(as.matrix(d[, c("a", "b", "c")]))
group <- factor(d$y > 3)
batch <- factor(d$cluster %% 3)
fit <- limma::eBayes(limma::lmFit(genes, model.matrix(~ group + batch)))
numbers <- list(log_fold_change = limma::topTable(fit, 2, sort.by = "none")$logFC)

lines <- sapply(numbers, function(x) paste(sprintf("%.17g", x), collapse = ","))
writeLines(paste(names(lines), lines, sep = ","), "screening.csv")
