"""Where jobs, their results, their checkpoints and their simulators' calls are kept.

The rest of the service knows only the `JobStore` protocol. `sqlite` implements it.
"""

from rarecast_service.store.protocol import JobStore, KeyedRequest, StoreError, StoreUnavailable

__all__ = ["JobStore", "KeyedRequest", "StoreError", "StoreUnavailable"]
