"""The warnings about design points. None is about the probability itself."""

from rarecast_spec.results.result import ResultWarning


def _unsure(message: str) -> ResultWarning:
    return ResultWarning(code="design_point_unsure", message=message)


def origin_inside() -> ResultWarning:
    return ResultWarning(
        code="design_point_reversed",
        message="The event holds with every variable at its median, so the design points are the "
        "nearest at which it stops holding, and their shares are of its complement. Check the "
        "direction of the event, or read its `scenarios` instead.",
    )


def none_found() -> ResultWarning:
    return _unsure(
        "No design point was found, as the search never crossed the event's boundary. Check that "
        "the event can both happen and fail to, and write it by a quantity that grows gradually."
    )


def not_converged(count: int, of: int) -> ResultWarning:
    which = "the design point" if of == 1 else f"{count} of the {of} design points"
    return _unsure(
        f"The search for {which} did not converge, as the formula has steps or noise there, or "
        "fails. Each point is in the event, but a nearer one may exist. Write the event by smooth "
        "quantities joined with `and` and `or`, or read its `scenarios` instead."
    )


def tied() -> ResultWarning:
    return _unsure(
        "A region has several equally near points, as the outside of a sphere has, so the points "
        "listed are arbitrary ones among them, as are their shares and importance factors. Rely on "
        "`distance` alone, or make the quantity that they share a variable of its own."
    )


def cut_short(regions: int) -> ResultWarning:
    return _unsure(
        f"The search for design points reached its limit of work with {regions} found, so there "
        "may be more, and nearer ones. Ask for the design points of each part of the event alone."
    )


def unaccounted_for(share: float) -> ResultWarning:
    return _unsure(
        f"Samples around the design points account for only {share:.0%} of the probability. Either "
        "a region was missed, or the boundary is so curved or pointed that the event mostly "
        "happens far from its nearest point, or the estimate is too high. Compare the points with "
        "the `scenarios`, and ask for each part of the event alone."
    )


def rough_shares(error: float) -> ResultWarning:
    return _unsure(
        f"The design points' shares have standard errors of up to {error:.2f}, as few samples "
        "around them carry the weight. Estimate the probability of each region's part alone."
    )
