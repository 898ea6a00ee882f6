"""The HTTP service: routes, the job store and the dispatcher."""
