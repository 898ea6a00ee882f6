# For a risk manager. Three shares follow one market, and each also moves by itself. What loss over
# ten days is exceeded once in a million times?
# For the mean loss beyond it, write `expected_shortfall` in place of `quantile`.
name: Value at risk
model:
  market: {type: student_t, df: 5, scale: 0.02}
  own: {type: normal, sd: 0.03, size: 3}
  holdings: [40, 35, 25]
  loss: sum(holdings * (1 - exp([1.2, 1.0, 0.7] * market + own)))
estimate:
  quantile: loss
  tail: 1e-6
stop:
  relative_error: 0.002
seed: 1
