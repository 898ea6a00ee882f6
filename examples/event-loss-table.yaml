# For a catastrophe modeller. Each of 120 made-up events has a yearly rate and a mean loss, in
# millions, about which its real loss varies. What total loss is exceeded once in 10,000 years?
name: A year's losses from an event loss table
model:
  events: {type: table, file: event-loss-table.csv}
  N: {type: poisson, mean: sum(events.rate)}
  which: {type: categorical, weights: events.rate, size: N}
  losses: {type: lognormal, mean: "events.loss[which]", cov: "events.cov[which]"}
estimate:
  quantile: sum(losses)
  tail: 1e-4
stop:
  relative_error: 0.01
seed: 1
