# Times cv.glmnet for benchmarks/lasso.py: Rscript glmnet.R FOLDER FAMILY ROWS REPEATS
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
family <- arguments[2]
numbers <- function(name) {
  path <- file.path(arguments[1], name)
  readBin(path, "double", file.size(path) / 8)
}
x <- matrix(numbers("x"), nrow = as.integer(arguments[3]), byrow = TRUE)
y <- numbers("y")
folds <- numbers("folds")
lambda <- numbers("lambda")

timed <- function(job) {
  seconds <- Inf
  for (attempt in seq_len(as.integer(arguments[4]))) {
    set.seed(1)
    seconds <- min(seconds, sum(system.time(fit <- job())[1:2]))
  }
  list(seconds = seconds, fit = fit)
}
default <- timed(function() cv.glmnet(x, y, family = family))
alike <- timed(function() {
  cv.glmnet(x, y, family = family, foldid = folds, lambda = lambda, standardize = FALSE)
})
cat(default$seconds, length(default$fit$lambda), alike$seconds, alike$fit$cvm, "\n")
