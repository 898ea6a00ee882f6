# The chance that an insurer is ever ruined. Claims have a heavy tail, so `conditional` serves; with
# light-tailed ones, such as {type: gamma, shape: 2, rate: 2}, `tilting` would. `auto` picks either.
name: Ruin, however long it takes
model:
  capital: 1000
  R:
    type: surplus
    capital: capital
    premium_rate: 1.25
    rate: 1
    claims: {type: lomax, shape: 2.5, scale: 1.5}
estimate:
  probability: min(R) < 0
method: conditional
seed: 1
