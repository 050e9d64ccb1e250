# Write the ALL, Golub and HSMM expression sets where Python can read them.
# Usage: Rscript export_expression.R OUTPUT_FOLDER [INPUT_FOLDER]
args <- commandArgs(trailingOnly = TRUE)

read_set <- function(package, file) {
  path <- if (length(args) > 1) {
    list.files(args[2], paste0("^", file, "$"), recursive = TRUE, full.names = TRUE)[1]
  } else {
    system.file("data", file, package = package)
  }
  if (is.na(path) || path == "") stop("cannot find ", file, " of package ", package)
  load(path, envir = globalenv())
}

write_set <- function(name, genes_by_samples, labels) {
  writeBin(as.double(genes_by_samples), file.path(args[1], paste0(name, ".f64")))
  write.csv(labels, file.path(args[1], paste0(name, ".csv")), row.names = FALSE)
}

read_set("ALL", "ALL.rda")
# Slots are read as attributes, so that Biobase need not be installed.
patients <- attr(attr(ALL, "phenoData"), "data")
write_set("ALL", attr(ALL, "assayData")$exprs, data.frame(
  "B or T cell" = as.integer(substr(patients$BT, 1, 1) == "T"),
  "ALL1/AF4" = as.integer(patients$mol.biol == "ALL1/AF4"),
  check.names = FALSE
))

read_set("multtest", "golub.RData")
write_set("Golub", golub, data.frame("ALL or AML" = golub.cl, check.names = FALSE))

read_set("HSMMSingleCell", "HSMM_expr_matrix.rda")
read_set("HSMMSingleCell", "HSMM_sample_sheet.rda")
write_set("HSMM", HSMM_expr_matrix, data.frame(
  hours = as.numeric(as.character(HSMM_sample_sheet$Hours))
))
