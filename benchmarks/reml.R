# For each table in a folder: mgcv's REML score at its own smoothing parameters and at those in the
# table's companion file, its AIC and its time. Its own parameters are written beside the table.
suppressMessages(library(mgcv))
folder <- commandArgs(TRUE)[1]
cases <- read.csv(file.path(folder, "cases.csv"))
for (i in seq_len(nrow(cases))) {
  path <- function(ending) file.path(folder, paste0(i - 1, ending))
  data <- read.csv(path(".csv"))
  formula <- reformulate(sprintf("s(%s, bs='cr')", setdiff(names(data), "y")), "y")
  fit <- function(...) suppressWarnings(gam(formula, cases$family[i], data, method = "REML", ...))
  seconds <- system.time(own <- fit())[["user.self"]]
  scales <- sapply(own$smooth, function(smooth) smooth$S.scale)
  writeLines(format(own$sp / scales, digits = 15), path(".theirs"))
  ours <- fit(sp = scan(path(".ours"), quiet = TRUE) * scales)
  cat(ours$gcv.ubre - own$gcv.ubre, sum(own$edf), AIC(own), seconds, "\n")
}
