"""What one sample of a value is: a number, a vector, a matrix, a path, or a run not kept."""

import math
from dataclasses import dataclass, field

# A chain has several functionals for each component, which is too many for one message.
_MOST_FUNCTIONALS_LISTED = 8


@dataclass(frozen=True)
class Shape:
    """The form of one sample. As text, it is a noun for messages."""

    def remedy(self, name: str) -> str:
        """How to get one number out of a value of this shape."""
        return f"reduce it, as in sum({name}), max({name}) or {name}[0]"


@dataclass(frozen=True)
class Scalar(Shape):
    def __str__(self) -> str:
        return "one number"


@dataclass(frozen=True)
class Vector(Shape):
    """A fixed count of numbers. A path on a grid is a vector that knows its `times`."""

    size: int
    times: tuple[float, ...] | None = field(default=None, compare=False)

    def __str__(self) -> str:
        return f"a vector of {self.size}"


@dataclass(frozen=True)
class Matrix(Shape):
    """A constant table of numbers. Nothing random has this shape."""

    rows: int
    columns: int

    def __str__(self) -> str:
        return f"a matrix of {self.rows} by {self.columns}"

    def remedy(self, name: str) -> str:
        name = "A" if name == "..." else name
        return f"take a row, as in {name}[0], or multiply it by a vector, as in {name} @ X"


@dataclass(frozen=True)
class Paths(Shape):
    """A path in several dimensions, stored one component after another."""

    dimensions: int
    path: Vector

    def __str__(self) -> str:
        return f"a path in {self.dimensions} dimension(s)"

    def remedy(self, name: str) -> str:
        return f"take one component, as in {name}[0], or all at one time, as in final({name})"


@dataclass(frozen=True)
class NamedPaths(Paths):
    """The sequences of a recurrence, which formulas read by name."""

    names: tuple[str, ...]

    def __str__(self) -> str:
        return "a recurrence"

    def remedy(self, name: str) -> str:
        return f"read one of its components, as in final({name}.{self.names[0]})"


@dataclass(frozen=True)
class PerJump(Shape):
    """A vector of random length: over a process's jumps, or with a count for its `size`."""

    process: str
    """The name of that process or count."""
    slices: tuple[tuple[int | None, int | None], ...] = ()
    is_counted: bool = False

    def __str__(self) -> str:
        if self.is_counted:
            return f"{'a part of ' if self.slices else ''}a vector of size {self.process}"
        return f"a vector over {'some' if self.slices else 'the'} jumps of {self.process}"


@dataclass(frozen=True)
class JumpPath(Shape):
    """A path in continuous time, which moves at `slope` between its jumps."""

    horizon: float
    slope: float = 0.0
    jump_decimals: int | None = None

    def __str__(self) -> str:
        return "a whole path"

    def remedy(self, name: str) -> str:
        return f"read it with min({name}), max({name}), final({name}) or at({name}, t)"


@dataclass(frozen=True)
class Record(Shape):
    """A run that is too long to keep, of which formulas can read a few numbers."""

    noun: str
    functionals: tuple[tuple[str, int | None], ...]
    """The name and decimals of each number that can be read. `final.n` is written final(C.n)."""
    axes: int = 0
    """The dimensions of a pattern of points, which can be counted within a box."""
    horizon: float = math.inf
    """The last time at which a chain can be read."""
    never_stops: bool = False
    """Whether it is a chain that plainly has no end to read."""

    def __str__(self) -> str:
        return self.noun

    def remedy(self, name: str) -> str:
        calls = []
        for functional, _ in self.functionals[:_MOST_FUNCTIONALS_LISTED]:
            function, dot, component = functional.partition(".")
            argument = {"overflow_time": ", k", "at": ", t"}.get(function, "")
            calls.append(f"{function}({name}{dot}{component}{argument})")
        return f"read it with {' or '.join(calls)}"


SCALAR = Scalar()


def times_of(shape: Shape) -> tuple[float, ...] | None:
    """The grid of a path in one or several dimensions; None for any other shape."""
    path = shape.path if isinstance(shape, Paths) else shape
    return path.times if isinstance(path, Vector) else None
