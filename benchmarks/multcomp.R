# All pairs by multcomp's single step, with unequal variances and the normal limit, as in
# per_response with Monte Carlo. Prints the seconds, the error of the integration, and the p-values.
suppressMessages(library(multcomp))
x <- as.matrix(read.table(commandArgs(TRUE)[1]))
estimates <- parm(colMeans(x), diag(apply(x, 2, var) / nrow(x)))
contrasts <- contrMat(setNames(rep(nrow(x), ncol(x)), colnames(x)), "Tukey")
set.seed(0)
time <- system.time(test <- suppressWarnings(summary(glht(estimates, contrasts))$test))
cat(time[["elapsed"]], attr(test$pvalues, "error"), test$pvalues)
