# An insurer starts with 100 and earns 30 a year. A claim of 30 comes once in twenty years, on
# average. How likely is ruin within the year? (Exactly 5.14295e-8.)
name: Ruin within one year
model:
  R: {type: surplus, capital: 100, premium_rate: 30, rate: 0.05, claims: 30, horizon: 1}
estimate:
  probability: min(R) <= 0
seed: 1
