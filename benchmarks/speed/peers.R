# Refit completed data sets, as Hagar and McGree's scripts do. Prints the seconds per refit, then
# the estimate and standard error for each data set. Only the fit is timed: not the drawing, and
# not the sufficient statistics.
arguments <- commandArgs(trailingOnly = TRUE)
tables <- split(read.csv(arguments[2]), ~set)

if (arguments[1] == "cox") {
  control <- survival::coxph.control()
  coxph.fit <- survival::coxph.fit
  prepare <- function(d) list(x = matrix(as.double(d$arm)), y = cbind(d$time, d$event))
  refit <- function(d) {
    fit <- coxph.fit(d$x, d$y, NULL, NULL, 0, control, NULL, "breslow", NULL, resid = FALSE)
    c(fit$coefficients, sqrt(fit$var))
  }
} else {
  prepare <- function(d) c(rowsum(d$event, d$arm), rowsum(d$time, d$arm))
  loss <- function(p, s) {
    s[3] * exp(p[1]) + s[4] * exp(p[1] + p[2]) - s[1] * p[1] - s[2] * (p[1] + p[2]) + sum(p^2) / 20
  }
  refit <- function(s) {
    fit <- optim(c(log(0.4), -0.8), loss, s = s, method = "BFGS", hessian = TRUE)
    h <- fit$hessian
    c(fit$par[2], sqrt(h[1, 1] / (h[1, 1] * h[2, 2] - h[1, 2]^2)))
  }
}

prepared <- lapply(tables, prepare)
answers <- sapply(prepared, refit)
passes <- 40
elapsed <- system.time(for (pass in seq_len(passes)) for (d in prepared) refit(d))[["elapsed"]]
cat(format(c(elapsed / passes / length(prepared), answers), digits = 12), sep = "\n")
