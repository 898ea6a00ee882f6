"""Helpers: processes that do, for the API, whatever a user can make costly.

A thread cannot be stopped or held to a limit of memory, and a process can. `origin` starts them,
`pool` lends them out and watches them, and `link` is their own end.
"""
