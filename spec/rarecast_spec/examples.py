"""The examples, which ship beside the packages."""

from pathlib import Path


def examples() -> dict[str, str]:
    """Each one's text, by the name of its file."""
    here = Path(__file__)
    installed, checkout = here.parents[1] / "rarecast_examples", here.parents[2] / "examples"
    files = sorted((installed if installed.is_dir() else checkout).iterdir())
    return {
        each.name: each.read_text("utf-8")
        for each in files
        if each.suffix in (".yaml", ".py") and each.stem != "demo"
    }
