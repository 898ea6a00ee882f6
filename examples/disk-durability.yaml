# An array of 12 disks survives any two failures. Each disk fails once in 40 years, and one at a
# time is rebuilt, in a day. Very rarely a fault of the shelf takes three at once.
# How likely is it to lose data within ten years? Times are in hours.
# Try also: --set 'model.Array.horizon=null' --set 'estimate={mean: duration(Array) / 8760}'
name: Data lost within ten years
model:
  disk_life: 40 * 8760
  Array:
    type: markov_chain
    start: {failed: 0}
    moves:
      - {name: a disk fails, rate: (12 - failed) / disk_life, to: {failed: failed + 1}}
      - {name: a disk is rebuilt, rate: (failed > 0) / 24, to: {failed: failed - 1}}
      - {name: the shelf fails, rate: 1e-11, to: {failed: failed + 3}}
    until: failed >= 3
    horizon: 87600
estimate:
  probability: final(Array.failed) >= 3
seed: 1
