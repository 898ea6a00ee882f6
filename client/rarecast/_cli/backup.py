"""`rarecast backup`."""

from pathlib import Path

from rarecast._cli.store_options import Data, DatabaseUrl, database_named


def backup(file: Path, data: Data = None, database_url: DatabaseUrl = None) -> None:
    from rarecast_service.store.backup import back_up

    store = database_named(data, database_url)
    count = back_up(store, file)
    print(f"Saved {count:,} job{'' if count == 1 else 's'} of {store.where} in {file}")
