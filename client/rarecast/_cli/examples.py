"""`rarecast examples`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from rarecast_spec import examples as shipped
from rarecast_spec.errors import InvalidJob, excerpt, suggest


def examples(
    name: Annotated[str | None, typer.Argument(help="Print this one.")] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write it and its data file there.")
    ] = None,
) -> None:
    texts = shipped.examples()
    files = {Path(file).stem: file for file in texts}
    if name is None and save:
        raise InvalidJob.at("--save", f"needs an example's name; {suggest('', files)}")
    if name is None:
        for example, file in files.items():
            # A job's `name`, or a script's docstring.
            (title,) = re.findall(r'^(?:name: |""")(.*?)\.?(?:""")?$', texts[file], re.M)[:1]
            print(f"{example:18}{title}")
    elif (file := files.get(Path(name).stem, "")) not in texts:
        raise InvalidJob.at("", f"there is no example {excerpt(name)}; {suggest(name, files)}")
    elif save:
        data = {path.name: path.read_text("utf-8") for path in shipped.data_files(texts[file])}
        _write({save / each: text for each, text in {file: texts[file], **data}.items()})
    else:
        print(shipped.with_whole_paths(texts[file]), end="")


def _write(texts: dict[Path, str]) -> None:
    """Writes new files. One that is there already may hold the user's changes."""
    try:
        if taken := next(filter(Path.exists, texts), None):
            raise InvalidJob.at("--save", f"{taken} is there already; name another folder")
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
            print(path)
    except OSError as error:
        raise InvalidJob.at("--save", f"cannot be written: {error.strerror}") from None
