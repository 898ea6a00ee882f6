"""Measures a docs page's tables again, and writes them into it.

Each table follows a comment that holds its command, as in `<!-- python -m benchmarks.crude -->`.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

TABLE = re.compile(r"^<!-- python (-m benchmarks\..+?) -->\n(?:\|.*\n)*", re.MULTILINE)


def measured(command: str) -> str:
    """In a process of its own, so that no benchmark warms, or pins, the next."""
    arguments = [sys.executable, *command.split()]
    table = subprocess.run(arguments, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(table, flush=True)
    return f"<!-- python {command} -->\n{table.strip()}\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("only", nargs="*", help="the tables whose command holds one of these")
    options = parser.parse_args()
    for old in TABLE.finditer(options.page.read_text()):
        if any(word in old[1] for word in options.only or [""]):
            new = measured(old[1])
            options.page.write_text(options.page.read_text().replace(old[0], new))
