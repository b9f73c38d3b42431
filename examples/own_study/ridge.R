# Ridge regression on numeric inputs. A draw is the prediction plus one row's held-out residuals.
arguments <- commandArgs(trailingOnly = TRUE)
train <- read.csv(arguments[1], check.names = FALSE)
test <- read.csv(arguments[2], check.names = FALSE)
penalty <- as.numeric(arguments[4])
set.seed(as.integer(arguments[5]))

inputs <- setdiff(names(test), "row")
Y <- as.matrix(train[setdiff(names(train), inputs)])
X <- cbind(1, as.matrix(train[inputs]))
smoother <- solve(crossprod(X) + diag(c(0, rep(penalty, length(inputs)))), t(X))
coefficients <- smoother %*% Y
# Leaving a row out divides its residual by one minus its leverage.
residuals <- (Y - X %*% coefficients) / (1 - rowSums(X * t(smoother)))

n_draws <- 200
rows <- rep(seq_len(nrow(test)), each = n_draws)
means <- cbind(1, as.matrix(test[inputs])) %*% coefficients
draws <- means[rows, , drop = FALSE] + residuals[sample(nrow(Y), length(rows), TRUE), , drop = FALSE]
write.csv(cbind(row = test$row[rows], draws), arguments[3], row.names = FALSE)
