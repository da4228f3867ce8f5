# R's estimates and standard errors for tests/estimators/test_against_r.py.
# Run from the project's root: NBPLASSO_DATA=... Rscript tests/r/outcomes.R
read <- function(name) {
  read.csv(file.path(Sys.getenv("NBPLASSO_DATA"), "tables", paste0(name, ".csv.gz")))
}
figures <- function(name, table) {
  data.frame(data = name, term = rownames(table), estimate = table[, 1], se = table[, 2])
}

housing <- read("housing")
housing$Sat <- ordered(housing$Sat, c("Low", "Medium", "High"))
polr <- MASS::polr(Sat ~ Infl + Type + Cont, housing, weights = Freq, Hess = TRUE)

soup <- read("soup")
clmm <- ordinal::clmm(ordered(SURENESS) ~ PROD + DAY + (1 | RESP), soup)
# clmm estimates the logarithm of the spread; its error follows by the delta method.
spread <- clmm$ST$RESP[1] * c(1, sqrt(vcov(clmm)["ST1", "ST1"]))

glmer <- lme4::glmer(
  cbind(incidence, size - incidence) ~ factor(period) + (1 | herd), read("cbpp"), binomial
)

all <- rbind(
  figures("housing", coef(summary(polr))),
  figures("soup", rbind(coef(summary(clmm))[, 1:2], spread)),
  figures("cbpp", coef(summary(glmer)))
)
all[3:4] <- round(all[3:4], 4)
write.csv(all, "tests/r/outcomes.csv", row.names = FALSE)
print(lme4::VarCorr(glmer))
