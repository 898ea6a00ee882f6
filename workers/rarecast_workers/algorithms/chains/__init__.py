"""Rare events of a Markov chain, with no guess from the user.

`question` restates a job as a chain that earns rewards. If its states can be listed, `listed`
steers paths by the value function. If not, `ensemble` splits them on the distance to the event.
"""
