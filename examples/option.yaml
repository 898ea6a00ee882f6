# For an option desk. A call on the year's average of twelve monthly prices, struck far out of the
# money, where crude sampling would see a payoff once in thousands of paths.
name: An Asian call far out of the money
model:
  rate: 0.05
  S: {type: geometric_brownian, start: 100, drift: rate, volatility: 0.2, horizon: 1, steps: 12}
estimate:
  mean: exp(-rate) * max(mean(S) - 160, 0)
stop:
  relative_error: 0.002
seed: 1
