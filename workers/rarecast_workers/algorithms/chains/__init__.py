"""Rare events of a Markov chain, with no guess from the user.

`restating` makes of a job a `Question`: a chain that earns rewards. If its states can be listed,
`listed` steers paths by their values. If not, `ensembles` splits paths on their way to the event.
"""
