# The seconds that glmer takes for Poisson counts, and the standard deviation that it finds for g.
suppressMessages({library(lme4); library(splines)})
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
seconds <- system.time(model <- glmer(as.formula(arguments[2]), data, poisson, nAGQ = 0))
cat(seconds[["elapsed"]], sqrt(VarCorr(model)$g[1]))
