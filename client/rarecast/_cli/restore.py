"""`rarecast restore`."""

from pathlib import Path

from rarecast._cli.store_options import Data, DatabaseUrl, database_named


def restore(file: Path, data: Data = None, database_url: DatabaseUrl = None) -> None:
    from rarecast_service.store import backup

    store = database_named(data, database_url)
    count = backup.restore(file, store)
    print(f"Restored {count:,} job{'' if count == 1 else 's'} into {store.where}")
