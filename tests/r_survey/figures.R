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
for (name in c("plain", "post")) {
  design <- get(name)
  for (label in sort(unique(sample$domain))) {
    known <- sample$domain_x[sample$domain == label][1]
    book_values(paste(name, "domain"), subset(design, domain == label), known)
  }
  limits <- confint(svyciprop(~flag, design, method = "beta"))
  keep(paste(name, "beta"), ci_low = limits[1], ci_high = limits[2])
  living <- subset(design, dead == "responded")
  keep_wald(paste(name, "in scope mean"), svymean(~y, living), living)
  keep_wald(paste(name, "in scope total"), svytotal(~y, living), living)
}
respondents <- postStratify(design_of(sample[!is.na(sample$gappy), ]), ~post,
                            data.frame(post = sizes$post, Freq = sizes$post_size))
keep_wald("reweight post", svytotal(~gappy, respondents), respondents)
sample$weights_sum <- ave(sample$weight, sample$stratum, FUN = sum)
weighted <- svydesign(~1, strata = ~stratum, weights = ~weight, fpc = ~weights_sum, data = sample)
keep_wald("weight", svytotal(~y, weighted), weighted)

plots <- svydesign(~1, strata = ~stratum, fpc = ~I(1.37 * stratum_size), data = sample)
areas <- svydesign(~1, strata = ~stratum, weights = ~I(0.0137 * weight), data = sample)
post_areas <- postStratify(areas, ~post,
                           data.frame(post = sizes$post, Freq = 0.0137 * sizes$post_size))
for (stat in c("mean", "total")) {
  estimator <- get(paste0("svy", stat))
  keep_all(paste("plots", stat), estimator(~y, plots, deff = TRUE), plots)
  keep_all(paste("areas", stat), estimator(~y, areas, deff = "replace"), areas)
  keep_wald(paste("post areas", stat), estimator(~y, post_areas), post_areas)
}

# Respondents are a second phase within each stratum's units in scope.
sample$in_scope <- as.numeric(sample$outcome != "out_of_scope")
sample$class <- interaction(sample$stratum, sample$in_scope, drop = TRUE)
sample$seen <- sample$outcome != "refused"
# twophase looks up first-phase sample sizes by position among the rows seen, so those go first.
sample <- sample[order(!sample$seen), ]
phases <- twophase(id = list(~1, ~1), strata = list(~stratum, ~class),
                   fpc = list(~stratum_size, NULL), subset = ~seen, data = sample)
two_phases <- function(name, labels) {
  design <- update(phases, base = in_scope * (domain %in% labels))
  design <- update(design, value = y * base)
  total <- svytotal(~value, design)
  keep(paste(name, "total"), estimate = coef(total), se = SE(total))
  mean <- svyratio(~value, ~base, design)
  keep(paste(name, "mean"), estimate = coef(mean), se = SE(mean))
}
two_phases("two phases", unique(sample$domain))
for (label in sort(unique(sample$domain))) two_phases("two phases domain", label)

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
    single <- design_of(read("single.csv"))
    fit <- estimator(~y, single)
    se <- SE(fit)
    if (rule == "adjust" && stat == "total") {
      # Versions before 4.4 centre a lone unit on 0, and later ones on the mean weighted value.
      # Taking that mean from every weighted value gives the later result in any version.
      w <- weights(single)
      se <- SE(svytotal(~centred, update(single, centred = y - mean(w * y) / w)))
    }
    keep(paste(rule, stat), estimate = coef(fit), se = se)
  }
}
write.csv(do.call(rbind, results), file.path(folder, "figures.csv"), row.names = FALSE)
