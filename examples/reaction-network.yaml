# A gene switches on and off at random. While it is on it is transcribed, and its RNA is translated.
# How likely is a burst of 120 molecules of the protein within 30 minutes, where 20 are usual?
# Try also: --set 'model.Cell.horizon=null' --set 'estimate={probability: steady(Cell.protein) > 120}'
name: A burst of a protein
model:
  Cell:
    type: markov_chain
    start: {active: 0, rna: 0, protein: 20}
    moves:
      - {name: the gene switches on, rate: 0.5 * (1 - active), to: {active: 1}}
      - {name: the gene switches off, rate: 2 * active, to: {active: 0}}
      - {name: transcription, rate: 5 * active, to: {rna: rna + 1}}
      - {name: RNA decays, rate: rna, to: {rna: rna - 1}}
      - {name: translation, rate: 2 * rna, to: {protein: protein + 1}}
      - {name: protein decays, rate: 0.1 * protein, to: {protein: protein - 1}}
    horizon: 30
estimate:
  probability: max(Cell.protein) >= 120
stop: {relative_error: 0.02}
seed: 1
