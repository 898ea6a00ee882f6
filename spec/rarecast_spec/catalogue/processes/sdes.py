"""A stochastic differential equation, whose drift and diffusion are formulas."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import (
    TypeAdapter,
)

from rarecast_spec import limits
from rarecast_spec.catalogue.entries import check_size, common_length
from rarecast_spec.catalogue.processes.grids import Construction, GridProcess
from rarecast_spec.catalogue.processes.states import (
    scope_given,
)
from rarecast_spec.formula.graph import SCALAR, Graph, Node, Vector
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.fields import (
    Expression,
    Items,
    number_or_list,
    one_of,
)
from rarecast_spec.parsing.local import read_in
from rarecast_spec.parsing.varying import DrawnReal

if TYPE_CHECKING:
    pass


def _nested(depth: int) -> Any:
    """The annotation of a formula, or of lists of them this deep."""
    one: TypeAdapter[Any] = TypeAdapter(Expression)
    many: TypeAdapter[Any] = TypeAdapter(
        Items[Expression] if depth == 1 else Items[Items[Expression]]
    )
    return one_of(
        lambda v: (many if isinstance(v, list | tuple | np.ndarray) else one).validate_python(v)
    )


class SdeFormulas(NamedTuple):
    """For each component of `x`, its drift and its row of the diffusion matrix."""

    graph: Graph
    x: Node
    givens: list[Node]
    t: Node
    components: list[Node]
    drift: list[Node]
    diffusion: list[list[Node]]


class Sde(GridProcess):
    """A stochastic differential equation: dx = drift(x, t) dt + diffusion(x, t) dB.

    It is solved in steps, with a bias that the error bar leaves out. Double `steps` to see it.
    """

    type: Literal["sde"]
    start: Annotated[float | list[float], number_or_list(DrawnReal)]
    """The value at time 0, or a list of them in several dimensions."""
    drift: Annotated[float | str | list[float | str], _nested(1)]
    """The factor of dt, as a formula in `x` and `t`. In several dimensions it is a list of
    formulas, which read x[0], x[1] and so on."""
    diffusion: Annotated[float | str | list[list[float | str]], _nested(2)]
    """The factor of dB, as a formula in `x` and `t`. In several dimensions it is a matrix, with a
    row for each component and a column for each independent Brownian motion."""
    scheme: Literal["euler", "milstein"] = "euler"
    """How a step is taken: by Euler and Maruyama's scheme, or by Milstein's, which needs one
    dimension."""
    construction: Construction = "sequential"
    """How the Brownian motion is built, which does not change its law: in order of time, by halving
    spans (`bridge`), or by principal components (`pca`)."""

    @property
    def dimensions(self) -> int | None:
        return common_length(self, ("start", "drift", "diffusion"))

    @property
    def start_by_field(self) -> dict[str, Any]:
        """Each component's first value, by the field that gives it."""
        if not isinstance(self.start, list):
            return {"start": self.start}
        return {f"start[{number}]": value for number, value in enumerate(self.start)}

    def check(self) -> None:
        super().check()
        for name in ("start", "drift", "diffusion") if self.dimensions else ():
            if not isinstance(getattr(self, name), list):
                raise fault(
                    name, f"must be a list with an item for each of {self.dimensions} dimensions"
                )
        noises = {len(row) for row in self.formulas().diffusion}
        if len(noises) > 1 or max(noises) > limits.COMPONENTS:
            raise fault("diffusion", f"must have rows of one length, at most {limits.COMPONENTS}")
        check_size("diffusion", len(self.grid), *noises)
        if self.scheme == "milstein" and (self.dimensions or 1) * max(noises) > 1:
            raise fault("scheme", "`milstein` is for one dimension; use `euler`")

    def formulas(self) -> SdeFormulas:
        scope = scope_given({})
        size = self.dimensions
        x = scope.declare("x", Vector(size) if size else SCALAR)
        t = scope.declare("t")

        def read(field: str, value: Any) -> Any:
            if isinstance(value, list):
                return [read(f"{field}[{number}]", item) for number, item in enumerate(value)]
            return read_in(scope, field, value)

        drift = read("drift", self.drift)
        diffusion = read("diffusion", self.diffusion)
        givens = list(scope.givens.values())
        if not size:
            return SdeFormulas(scope.graph, x, givens, t, [x], [drift], [[diffusion]])
        components = [scope.read(f"x[{number}]") for number in range(size)]
        return SdeFormulas(scope.graph, x, givens, t, components, drift, diffusion)
