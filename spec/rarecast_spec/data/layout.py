"""The settings that say how data is to be read."""

from typing import Literal

from pydantic import StrictInt, StrictStr

from rarecast_spec.parsing.base import Spec


class FileLayout(Spec):
    """What settles a file that is ambiguous."""

    sheet: StrictStr | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: StrictStr | None = None
    encoding: StrictStr | None = None


class Layout(FileLayout):
    """The same, and which of its columns is wanted."""

    column: StrictStr | StrictInt | None = None

    @property
    def wanted(self) -> str | None:
        return None if self.column is None else str(self.column)
