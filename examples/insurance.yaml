# For an actuary. An insurer starts with 1,000 and earns 1.25 in each unit of time. In that time it
# expects one claim, of 1 on average, from a heavy-tailed law. How likely is it ever to be ruined?
# With no `horizon`, the surplus runs for ever.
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
seed: 1
