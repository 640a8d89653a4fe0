# Rscript figures.R FOLDER: R survey's figures for the samples in FOLDER, as FOLDER/figures.csv.
# The cases are named as in compare.py. A case's rows are in the order of their sorted labels.
suppressPackageStartupMessages(library(survey))
folder <- commandArgs(trailingOnly = TRUE)[1]
read <- function(name) read.csv(file.path(folder, name))
design_of <- function(data) svydesign(~1, strata = ~stratum, fpc = ~stratum_size, data = data)

results <- list()
keep <- function(case, ...) {
  figures <- list(...)
  for (name in names(figures)) {
    value <- sprintf("%.17g", as.numeric(figures[[name]]))
    results[[length(results) + 1]] <<- data.frame(case = case, column = name, value = value)
  }
}
keep_wald <- function(case, fit, design, ..., floor = -Inf, t_df = degf(design)) {
  limits <- confint(fit, df = t_df)
  keep(case, estimate = coef(fit), se = SE(fit), ci_low = pmax(limits[, 1], floor),
       ci_high = limits[, 2], ...)
}
keep_all <- function(case, fit, design, ...) {
  df <- rep(degf(design), length(coef(fit)))
  keep_wald(case, fit, design, deff = deff(fit), cv = abs(cv(fit)), df = df, ...)
}

statistics <- function(name, design) {
  case <- function(stat) paste(name, stat)
  keep_all(case("mean"), svymean(~y, design, deff = TRUE), design)
  keep_all(case("total"), svytotal(~y, design, deff = TRUE), design)
  keep_all(case("ratio"), svyratio(~y, ~x, design, deff = TRUE), design)
  keep_all(case("count"), svytotal(~kind, design, deff = TRUE), design, floor = 0)
  spread <- svyvar(~y, design)
  keep(case("variance"), estimate = coef(spread), se = SE(spread))
  share <- svyciprop(~flag, design, method = "xlogit")
  keep(case("proportion"), estimate = coef(share), se = SE(share), ci_low = confint(share)[1],
       ci_high = confint(share)[2], deff = deff(svymean(~flag, design, deff = TRUE)))
  shares <- svymean(~kind, design, deff = TRUE)
  keep(case("table"), estimate = coef(shares), se = SE(shares), deff = deff(shares))
  cells <- svymean(~interaction(flag, kind), design)
  keep(case("two-way"), estimate = coef(cells), se = SE(cells))
  cuts <- svyquantile(~y, design, c(0.413, 0.507, 0.751))$y
  keep(case("quantile"), estimate = cuts[, 1], ci_low = cuts[, 2], ci_high = cuts[, 3],
       se = cuts[, 4])
}
whole_and_domains <- function(name, design) {
  statistics(name, design)
  for (label in sort(unique(design$variables$domain))) {
    statistics(paste(name, "domain"), subset(design, domain == label))
  }
}
book_values <- function(name, design, x_total) {
  ratio <- predict(svyratio(~y, ~x, design), total = x_total)
  keep(paste(name, "ratio estimator"), estimate = ratio$total, se = ratio$se)
  totals <- svytotal(~y + x, design)
  slopes <- c(difference = 1, regression = vcov(totals)[1, 2] / vcov(totals)[2, 2])
  for (estimator in names(slopes)) {
    rest <- svytotal(~rest, update(design, rest = y - slopes[[estimator]] * x))
    keep(paste(name, estimator, "estimator"), se = SE(rest),
         estimate = coef(rest) + slopes[[estimator]] * x_total)
  }
}

sample <- read("sample.csv")
sample$kind <- factor(sample$kind)
plain <- design_of(sample)
sizes <- unique(sample[order(sample$post), c("post", "post_size")])
post <- postStratify(plain, ~post, data.frame(post = sizes$post, Freq = sizes$post_size))
whole_and_domains("plain", plain)
whole_and_domains("post", post)
book_values("plain", plain, sample$x_total[1])
book_values("post", post, sample$x_total[1])

for (stat in c("mean", "total")) {
  estimator <- get(paste0("svy", stat))
  by_stratum <- svyby(~y, ~stratum, plain, estimator)
  keep(paste("by stratum", stat), estimate = coef(by_stratum), se = SE(by_stratum))
  fit <- estimator(~y, plain)
  keep_wald(paste("normal", stat), fit, plain, t_df = Inf)
  keep(paste("upper", stat), ci_high = confint(fit, level = 0.9, df = degf(plain))[2])
  fit <- estimator(~gappy, plain, na.rm = TRUE)
  keep(paste("drop", stat), estimate = coef(fit), se = SE(fit))
  respondents <- design_of(sample[!is.na(sample$gappy), ])
  keep_wald(paste("reweight", stat), estimator(~gappy, respondents), respondents)
  for (rule in c("adjust", "average", "certainty")) {
    options(survey.lonely.psu = rule)
    fit <- estimator(~y, design_of(read("single.csv")))
    keep(paste(rule, stat), estimate = coef(fit), se = SE(fit))
  }
}
write.csv(do.call(rbind, results), file.path(folder, "figures.csv"), row.names = FALSE)
