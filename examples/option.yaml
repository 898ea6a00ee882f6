# For an option desk. What is the price of a call on the average of twelve monthly prices? It is
# struck so far out of the money that plain Monte Carlo sees a payoff once in thousands of paths.
name: An Asian call far out of the money
model:
  rate: 0.05
  S: {type: geometric_brownian, start: 100, drift: rate, volatility: 0.2, horizon: 1, steps: 12}
estimate:
  mean: exp(-rate) * max(mean(S) - 160, 0)
stop:
  relative_error: 0.002
seed: 1
