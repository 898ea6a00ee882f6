"""From a job's questions to the runs that answer them, and then explain the answers."""

from rarecast_workers.questions.answering import agenda, asks_why
from rarecast_workers.questions.checks import check, problems_of

__all__ = ["agenda", "asks_why", "check", "problems_of"]
