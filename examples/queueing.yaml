# A router gets bursty traffic at 60% load. How many time units pass, on average, before its buffer
# of 60 packets first fills? Try also: --set 'estimate={quantile: steady_wait(Q), tail: 1e-9}'
name: Mean time to overflow
model:
  Q:
    type: queue
    interarrival: {type: gamma, mean: 1, sd: 1.3}
    service: {type: uniform, low: 0.2, high: 1}
estimate:
  mean: overflow_time(Q, 60)
seed: 1
