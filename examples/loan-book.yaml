# For a credit analyst. Each of 200 made-up loans defaults with its own probability, which rises
# when the economy is bad. What is the mean loss, in thousands, in the worst year of 1,000?
name: Expected shortfall of a loan book
model:
  book: {type: table, file: loan-book.csv}
  economy: {type: normal}
  threshold: (normal_quantile(book.pd) - book.loading * economy) / sqrt(1 - book.loading^2)
  defaults: {type: bernoulli, p: normal_cdf(threshold)}
  loss: (book.exposure * book.lgd) @ defaults
estimate:
  expected_shortfall: loss
  level: 0.999
stop:
  relative_error: 0.01
seed: 1
