# R's side of mgcv_models.py. For each row of FOLDER/models.csv it writes the data, with the fit.
suppressMessages({library(mgcv); library(MASS); library(lme4)})
folder <- commandArgs(TRUE)[1]
simulated <- function(example, ...) {
  capture.output(data <- gamSim(example, ...))
  if (is.data.frame(data)) data else data$data
}
as_factors <- function(data, ...) {
  for (name in c(...)) data[[name]] <- factor(data[[name]], ordered = FALSE)
  data
}
one <- function() simulated(1)
surface <- function() simulated(2, scale = 0.1)
groups <- function() transform(simulated(4), ofac = ordered(fac))
blocks <- function() transform(simulated(6), a = factor(rep(1:8, each = 50)))
counts <- function() simulated(1, dist = "poisson", scale = 0.1)
binary <- function() simulated(1, dist = "binary", scale = 0.33)
positive <- function() transform(one(), y = rgamma(400, 2, 2 / exp(f / 5)))
claims <- function() transform(one(), y = rTweedie(exp(f / 5), 1.5, 2))
shares <- function() transform(one(), y = rbeta(400, 8 * plogis(f / 4 - 2), 8 * plogis(2 - f / 4)))
months <- function() {
  data.frame(y = c(nottem), month = c(cycle(nottem)), year = floor(c(time(nottem))))
}

models <- read.csv(file.path(folder, "models.csv"))
for (j in seq_len(nrow(models))) {
  set.seed(j)
  data <- as.data.frame(eval(str2lang(models$data[j])))
  fit <- suppressWarnings(eval(str2lang(models$call[j])))
  edf <- if (inherits(fit, "gam")) sum(fit$edf) else sum(hatvalues(fit))
  kinds <- sapply(data, function(column) class(column)[1])
  for (name in names(data)[sapply(data, is.factor)]) {
    writeLines(c(kinds[name], levels(data[[name]])), file.path(folder, paste0(j, ".levels.", name)))
  }
  data <- cbind(data, .link = c(predict(fit)), .edf = edf)
  write.csv(data, file.path(folder, paste0(j, ".csv")), row.names = FALSE)
}
