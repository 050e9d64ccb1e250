# Writes screening.csv from sandwich_data.csv. Run in this folder; needs the R packages
# limma and survival (Debian: r-bioc-limma, r-cran-survival).
d <- read.csv("sandwich_data.csv")
genes <- t(as.matrix(d[, c("a", "b", "c")]))
group <- factor(d$y > 3)
batch <- factor(d$cluster %% 3)
fit <- limma::eBayes(limma::lmFit(genes, model.matrix(~ group + batch)))
numbers <- list(log_fold_change = limma::topTable(fit, 2, sort.by = "none")$logFC)

# Rounding the times makes many ties.
outcome <- survival::Surv(round(abs(d$y)), d$weight > 1)
numbers$cox_score <- apply(genes, 1, function(x) {
  null <- survival::coxph(outcome ~ x, ties = "breslow", init = 0, iter.max = 0)
  sum(residuals(null, "score"))
})

lines <- sapply(numbers, function(x) paste(sprintf("%.17g", x), collapse = ","))
writeLines(paste(names(lines), lines, sep = ","), "screening.csv")
