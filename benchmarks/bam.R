# Time mgcv's bam on a CSV file: Rscript bam.R FILE FORMULA. Prints seconds and the deviance.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
seconds <- Inf
for (attempt in 1:3) {
  time <- system.time(fit <- bam(as.formula(arguments[2]), poisson, data, discrete = TRUE))
  seconds <- min(seconds, time[["elapsed"]])
}
cat(seconds, format(deviance(fit), digits = 12), "\n")
