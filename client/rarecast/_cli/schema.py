"""`rarecast schema`."""

import json

from rarecast_spec.job import job_schema


def schema() -> None:
    print(json.dumps(job_schema(), indent=1))
