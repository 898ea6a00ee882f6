# The one-in-a-million loss on three shares that follow one market, over ten days. For the mean loss
# beyond it, write `expected_shortfall` in place of `quantile`.
name: Value at risk
model:
  market: {type: student_t, df: 5, scale: 0.02}
  own: {type: normal, sd: 0.03, size: 3}
  holdings: [40, 35, 25]
  loss: sum(holdings * (1 - exp([1.2, 1.0, 0.7] * market + own)))
estimate:
  quantile: loss
  tail: 1e-6
method: adaptive_importance
stop:
  relative_error: 0.002
seed: 1
