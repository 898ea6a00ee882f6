"""How long it takes to read a file and to fit and rank every family, with no bootstrap."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import rarecast
from benchmarks.timing import heading, on_one_core, row, timed

if __name__ == "__main__":
    on_one_core()
    heading("rows of distinct lognormal claims", "seconds")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100, 26_639, 266_390):
            amounts = np.random.default_rng(1).lognormal(7, 1.2, rows)
            lines = (f"{number},{amount}" for number, amount in enumerate(amounts))
            (path := Path(folder, "claims.csv")).write_text("\n".join(["row,amount", *lines]))
            seconds, _ = timed(partial(rarecast.fit, path, bootstrap=0))
            row(f"{rows:,}{', with the imports' * (rows == 100)}", f"{seconds:.1f}")
