# For a safety engineer. Cooling is lost if the power fails, or two of three pumps, or any valve
# while the bypass is stuck too. Each entry is 1 if that part fails when it is called on.
name: The top event of a fault tree
model:
  grid: {type: bernoulli, p: 2e-3}
  diesels: {type: bernoulli, p: 0.02, size: 2}
  pumps: {type: bernoulli, p: [4e-4, 4e-4, 1e-3]}
  valves: {type: bernoulli, p: 1e-4, size: 4}
  bypass: {type: bernoulli, p: 1e-3}
  no_power: grid and all(diesels)
  no_flow: sum(pumps) >= 2 or (any(valves) and bypass)
estimate:
  probability: no_power or no_flow
stop:
  relative_error: 0.02
seed: 1
