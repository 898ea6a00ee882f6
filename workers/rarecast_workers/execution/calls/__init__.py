"""A job that calls simulators: its mathematics stays with the driver, and its calls go to workers.

So every method spreads its calls over the cluster, none is made ahead of the stop, and one ledger
sees them all. Such a job needs no checkpoint: it resumes by running again on its journal.
"""

from rarecast_workers.execution.calls.executor import WithCalls
from rarecast_workers.execution.calls.journal import Call, Journal
from rarecast_workers.execution.calls.ledger import Ledger

__all__ = ["Call", "Journal", "Ledger", "WithCalls"]
