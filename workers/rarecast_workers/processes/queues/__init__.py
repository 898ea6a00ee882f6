"""Queues that serve in order of arrival: with any laws, any number of servers and any room."""
