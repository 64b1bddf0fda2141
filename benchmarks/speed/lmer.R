# Fit subjects crossed with items, each with its own intercept and slope. Prints the seconds per fit,
# then the effect's estimate and standard error for each data set.
tables <- split(read.csv(commandArgs(trailingOnly = TRUE)[1]), ~set)
fit <- function(d) {
  model <- suppressMessages(lme4::lmer(y ~ x + (1 + x || subject) + (1 + x || item), d))
  c(lme4::fixef(model)[["x"]], sqrt(vcov(model)["x", "x"]))
}
answers <- sapply(tables, fit)
elapsed <- system.time(for (d in tables) fit(d))[["elapsed"]]
cat(format(c(elapsed / length(tables), answers), digits = 12), sep = "\n")
