# For an actuary. An insurer has three lines of business, with yearly losses in millions. Fire and
# storm tend to be bad in the same years. One job gives the mean loss, the loss by return period,
# each line's part of the capital, and the parameters that most affect the chance of ruin.
name: A capital report
model:
  motor: {type: gamma, mean: 60, sd: 9}
  fire: {type: lognormal, mean: 25, sd: 14}
  storm: {type: lognormal, mean: 15, sd: 16}
  assets: 400
  loss: motor + fire + storm
copulas:
  - {type: gaussian, variables: [fire, storm], correlation: 0.4}
estimates:
  expected: {mean: loss}
  losses: {quantile: loss, return_period: [10, 50, 200, 1000, 10000]}
  capital:
    expected_shortfall: loss
    level: 0.995
    contributions: {motor: motor, fire: fire, storm: storm}
  ruin: {probability: loss > assets, sensitivities: [assets, fire, storm]}
stop:
  relative_error: 0.005
seed: 1
