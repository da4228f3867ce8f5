# Writes R's response and model matrix for each formula. Run it in this folder.
library(splines)
rows <- read.csv("rows.csv", stringsAsFactors = TRUE)
formulas <- readLines("formulas.txt")
as_list <- function(items) paste0("[", paste(items, collapse = ","), "]")
as_json <- function(matrix) {
  as_list(apply(matrix, 2, function(column) as_list(sprintf("%.12g", column))))
}
found <- lapply(formulas, function(text) {
  frame <- model.frame(as.formula(text), rows)
  both <- cbind(model.response(frame), model.matrix(as.formula(text), frame))
  as_json(both)
})
writeLines(unlist(found), "model_matrices.jsonl")

# The columns of natural splines for new values, within and beyond their bounds.
splines <- c(
  "y ~ ns(x, df = 3)",
  "y ~ ns(x, df = 5, intercept = TRUE)",
  "y ~ ns(x, knots = c(2.8, 3.3), Boundary.knots = c(2.5, 4))"
)
beyond <- sapply(splines, function(text) {
  learned <- delete.response(terms(model.frame(as.formula(text), rows)))
  as_json(model.matrix(learned, data.frame(x = c(-5, 2, 3, 4.5, 20)))[, -1])
})
writeLines(c("{", paste0('"', splines, '": ', beyond, collapse = ",\n"), "}"), "beyond.json")
