"""The examples, which ship beside the packages."""

import csv
import json
import re
from pathlib import Path

# An example's data is a plain CSV file of the same name, which it reads as a table.
_TABLE = re.compile(r"^( +)(\w+): \{type: table, file: ([\w-]+\.csv)\}$", re.MULTILINE)


def _folder() -> Path:
    here = Path(__file__).resolve()
    installed = here.parents[1] / "rarecast_examples"
    return installed if installed.is_dir() else here.parents[2] / "examples"


def examples() -> dict[str, str]:
    """The text of each example, by the name of its file."""
    return {
        file.name: file.read_text("utf-8")
        for file in sorted(_folder().iterdir())
        if file.suffix in (".yaml", ".py") and file.stem != "demo"
    }


def data_files(example: str) -> list[Path]:
    """The files that an example's text names."""
    return [_folder() / file for _, _, file in _TABLE.findall(example)]


def with_whole_paths(example: str) -> str:
    """An example's text, fit to run from any folder of this machine."""
    for file in data_files(example):
        path = json.dumps(str(file), ensure_ascii=False)
        example = example.replace(f"file: {file.name}", f"file: {path}")
    return example


def with_columns(example: str) -> str:
    """An example's text with its tables written out, as a server needs them."""

    def written_out(table: re.Match[str]) -> str:
        indent, name, file = table.groups()
        columns = zip(*csv.reader((_folder() / file).read_text("utf-8").splitlines()), strict=True)
        lines = [f"{name}:", "  type: table", "  columns:"]
        lines += (f"    {header}: [{', '.join(cells)}]" for header, *cells in columns)
        return "\n".join(indent + line for line in lines)

    return _TABLE.sub(written_out, example)
