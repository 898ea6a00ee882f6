"""The readers' messages name the flags of `rarecast fit`, which others must put in their terms."""

import re
from collections.abc import Callable

_FLAG = re.compile(r"(?<!\S)--([a-z]+)(?: ([.,])(?!\S))?")


def with_flags_as(words: Callable[[str, str | None], str], message: str) -> str:
    """The message, with words for each flag's name and for any mark that it is set to."""
    return _FLAG.sub(lambda flag: words(flag[1], flag[2]), message)
