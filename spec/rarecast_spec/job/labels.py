"""The text by which a table names the items of the vectors that are built on it."""

from collections.abc import Mapping
from typing import Any

from rarecast_spec.catalogue.table import Table
from rarecast_spec.job.model import in_order, reads_of


def labels_of_formula(model: Mapping[str, Any], formula: str, length: int) -> list[str] | None:
    """The labels of a formula's items, if it is a vector that is built on one table's rows."""
    # No entry can have this name.
    return labels_of({**model, "": formula}, {"": length}).get("")


def labels_of(model: Mapping[str, Any], lengths: Mapping[str, int]) -> dict[str, list[str]]:
    """For each of these entries that reads just one table of its own length, that one's labels.

    An entry with a `size` or `steps` of its own has that length by chance, and so has none.
    """
    tables = {name: entry for name, entry in model.items() if isinstance(entry, Table)}
    if not tables:
        return {}
    reads = reads_of(model)
    tables_read: dict[str, set[str]] = {}
    for name in in_order(reads):
        through_others = (tables_read[each] for each in reads[name])
        tables_read[name] = ({name} & tables.keys()).union(*through_others)
    labels = {}
    for name, length in lengths.items():
        if any(getattr(model.get(name), field, None) for field in ("size", "steps", "times")):
            continue
        alike = [tables[each] for each in tables_read.get(name, ()) if tables[each].rows == length]
        if len(alike) == 1 and (column := alike[0].labels):
            labels[name] = column
    return labels
