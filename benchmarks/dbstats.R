# Times one job for benchmarks/dbstats.py: Rscript dbstats.R FOLDER JOB REPEATS
# It reads FOLDER/data.csv, and writes FOLDER/result.csv. dbstats is called as its manual says.
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[1], name)
job <- arguments[2]
data <- read.csv(path("data.csv"), stringsAsFactors = TRUE)
y <- data$y
w <- data$w
X <- data[setdiff(names(data), c("y", "w"))]

# The paper's squared distance is one less Gower's similarity, which is what daisy gives.
squared_gower <- function() {
  D2 <- as.matrix(cluster::daisy(X, metric = "gower"))
  class(D2) <- "D2"
  D2
}

jobs <- list(
  search = function() {
    fit <- dbstats::dbglm(squared_gower(), y = y, family = Gamma(link = "log"), weights = w,
                          method = "GCV", full.search = TRUE, range.eff.rank = c(1, 18))
    list(fitted = fit$fitted.values, setting = fit$eff.rank)
  },
  local = function() {
    fit <- dbstats::ldbglm(squared_gower(), y = y, family = Gamma(link = "log"), weights = w,
                           method.h = "GCV", noh = 10, rel.gvar = 0.95)
    list(fitted = fit$fitted.values, setting = fit$h.opt)
  },
  poisson = function() {
    fit <- dbstats::dbglm(squared_gower(), y = y, family = poisson(link = "log"),
                          method = "eff.rank", eff.rank = 30)
    list(fitted = fit$fitted.values, setting = fit$eff.rank)
  },
  cmdscale = function() {
    axes <- cmdscale(sqrt(cluster::daisy(X, metric = "gower")), k = 30)
    list(fitted = fitted(glm(y ~ axes, family = poisson)), setting = ncol(axes))
  }
)

package <- if (job == "cmdscale") "cluster" else "dbstats"
for (needed in unique(c(package, "cluster"))) {
  if (!requireNamespace(needed, quietly = TRUE)) {
    writeLines(needed, path("missing"))
    quit(status = 0)
  }
}
suppressMessages(library(package, character.only = TRUE))

seconds <- Inf
for (run in seq_len(as.integer(arguments[3]))) {
  seconds <- min(seconds, system.time(result <- jobs[[job]]())[["elapsed"]])
}
stopifnot(length(result$fitted) == length(y), length(result$setting) == 1)
write.csv(
  data.frame(fitted = as.numeric(result$fitted), setting = as.numeric(result$setting),
             seconds = seconds, version = paste(package, packageVersion(package)),
             blas = basename(extSoftVersion()[["BLAS"]])),
  path("result.csv"), row.names = FALSE
)
