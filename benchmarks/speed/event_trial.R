# Simulate the event-driven trial of tests/support/event_trials.py, and fit each of its three looks.
# Prints the seconds per trial, then the mean estimate and calendar time at each look.
trials <- as.integer(commandArgs(trailingOnly = TRUE)[1])
control <- survival::coxph.control()
coxph.fit <- survival::coxph.fit
blocks <- combn(4, 2, function(treated) as.double(1:4 %in% treated))
n <- 400

one_trial <- function() {
  arrivals <- cumsum(rexp(n))
  entry <- pmin(arrivals / 5, 3 + (arrivals - 15) / 10, 6 + (arrivals - 45) / 15)
  arm <- as.vector(blocks[, sample.int(6, n / 4, replace = TRUE)])
  whole <- rexp(n, log(2) / 12 * 0.65^arm)
  dropout <- rexp(n, -log(0.95) / 12)
  time <- pmin(whole, dropout)
  event <- whole < dropout
  end <- entry + time
  dates <- sort.int(end[event], partial = c(80, 160, 240))[c(80, 160, 240)]
  estimates <- vapply(dates, function(now) {
    rows <- entry <= now
    y <- cbind(pmin(time, now - entry), event & end <= now)[rows, ]
    fit <- coxph.fit(matrix(arm[rows]), y, NULL, NULL, 0, control, NULL, "breslow", NULL, resid = FALSE)
    fit$coefficients
  }, 0)
  c(estimates, dates)
}

set.seed(1)
invisible(replicate(20, one_trial()))
elapsed <- system.time(found <- replicate(trials, one_trial()))[["elapsed"]]
cat(format(c(elapsed / trials, rowMeans(found)), digits = 12), sep = "\n")
