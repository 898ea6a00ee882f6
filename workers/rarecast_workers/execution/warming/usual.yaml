# Tiny jobs that reach the kernels which most jobs need. Every new worker runs them.
a failure of a few variables:
  model:
    strength: {type: lognormal, mean: 300, sd: 30}
    load: {type: gumbel, mean: 100, sd: 15}
    size: {type: normal, mean: 1, sd: 0.05}
  estimate: {probability: load > strength * size}
a failure of a sum:
  model:
    strength: {type: lognormal, mean: 300, sd: 30}
    load: {type: gumbel, mean: 100, sd: 15}
  estimate: {probability: load > strength}
ruin by a stream of claims:
  model:
    R: {type: surplus, capital: 100, premium_rate: 30, rate: 0.05, claims: 30, horizon: 1}
  estimate: {probability: min(R) <= 0}
