# A call centre has 50 agents and 80 lines. Calls come at 8 a minute and last 4 minutes on average,
# some far longer. What share of callers find every line taken?
# Try also: --set 'estimate={probability: steady_wait(Calls) > 2}'
name: Callers who get the busy signal
model:
  Calls:
    type: queue
    interarrival: {type: exponential, rate: 8}
    service: {type: lognormal, mean: 4, sd: 3}
    servers: 50
    capacity: 80
estimate:
  probability: steady_count(Calls) >= 80
stop: {relative_error: 0.1}
seed: 1
