"""This process's name among the replicas of a service."""

import os
import secrets
import socket

# PostgreSQL keeps 63 characters of a connection's name. A container's process id is often the same
# after a restart, hence the random part.
_HOST = socket.gethostname().encode("ascii", "ignore").decode()[:32]
REPLICA = f"rarecast {_HOST} {os.getpid()} {secrets.token_hex(3)}"
