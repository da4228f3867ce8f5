# Writes R's response and model matrix for each formula. Run it in this folder.
library(splines)
rows <- read.csv("rows.csv", stringsAsFactors = TRUE)
formulas <- readLines("formulas.txt")
found <- lapply(formulas, function(text) {
  frame <- model.frame(as.formula(text), rows)
  both <- cbind(model.response(frame), model.matrix(as.formula(text), frame))
  as_list <- function(items) paste0("[", paste(items, collapse = ","), "]")
  as_list(apply(both, 2, function(column) as_list(sprintf("%.12g", column))))
})
writeLines(unlist(found), "model_matrices.jsonl")
