# Writes sandwich_data.csv and sandwich.csv. Run in this folder; needs the R packages
# sandwich and clubSandwich (Debian: r-cran-sandwich, r-cran-clubsandwich).
set.seed(1)
n <- 120
series <- function(rho) as.numeric(arima.sim(list(ar = rho), n))
d <- data.frame(a = 5 + 3 * series(0.6), b = series(0.3), c = rexp(n))
d$y <- 1 + 0.3 * d$a - d$b + series(0.5) * (1 + d$c)
d$weight <- runif(n, 0.2, 3)
d <- round(d, 4)
d$cluster <- sample(14, n, replace = TRUE, prob = 1:14 + 4)
write.csv(d, "sandwich_data.csv", row.names = FALSE, quote = FALSE)

fit <- lm(y ~ a + b + c, d)
weighted <- lm(y ~ a + b + c, d, weights = weight)
covariances <- list(
  hc0 = sandwich::vcovHC(fit, "HC0"),
  hc3 = sandwich::vcovHC(fit, "HC3"),
  weighted_hc0 = sandwich::vcovHC(weighted, "HC0"),
  weighted_hc3 = sandwich::vcovHC(weighted, "HC3"),
  cr0 = sandwich::vcovCL(fit, d$cluster, type = "HC0", cadjust = FALSE),
  cr3 = as.matrix(clubSandwich::vcovCR(fit, d$cluster, "CR3")),
  newey_west = sandwich::NeweyWest(fit, lag = 4, prewhite = FALSE, adjust = FALSE),
  andrews = sandwich::kernHAC(fit, prewhite = FALSE, adjust = FALSE, tol = 0)
)
numbers <- lapply(covariances, as.vector)

# The screener's regression of a column on y: CR2 error and Bell-McCaffrey df.
reverse <- clubSandwich::coef_test(lm(a ~ y + b, d), "CR2", cluster = d$cluster)
numbers$cr2_error_and_df <- c(reverse$SE[2], reverse$df_Satt[2])

lines <- sapply(numbers, function(x) paste(sprintf("%.17g", x), collapse = ","))
writeLines(paste(names(lines), lines, sep = ","), "sandwich.csv")
