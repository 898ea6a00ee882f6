# For a structural engineer. A steel beam of 6 m carries a dead load and the year's worst live load,
# in kN/m. It fails if the bending moment at mid-span exceeds what its section resists, in kNm.
name: Failure of a beam within a year
model:
  span: 6
  dead: {type: normal, mean: 12, sd: 1.2}
  live: {type: gumbel, mean: 8, sd: 2}
  strength: {type: lognormal, mean: 390, sd: 28}     # MPa
  modulus: {type: normal, mean: 0.63, sd: 0.02}      # of the section, in 1,000 cm^3
  moment: (dead + live) * span^2 / 8
estimate:
  probability: moment > strength * modulus
stop:
  relative_error: 0.01
seed: 1
