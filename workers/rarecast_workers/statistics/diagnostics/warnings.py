"""Every warning that a result can carry. The codes are stable; each message ends in a remedy."""

from collections.abc import Collection

from rarecast_spec.results.result import ResultWarning

_REMEDIES = {
    "uneven_weights": "Take more samples, and check the answer with `method: splitting`.",
    "region_missed": "Check the answer with `splitting`, or estimate each region's part alone.",
    "poor_mixing": "Take more samples, or write the event with a quantity that grows gradually.",
    "chains_disagree": "With separate modes, use a `mixture` instead.",
}
"""The remedies that `advised` replaces, where a setting of the job is the likelier cause."""

_PROPOSAL = ("proposal", "shift", "scale", "covariance", "mixture")
_TILT = ("theta", "quadratic", "function")
_BETTER_TILT = "Leave out `theta`, `quadratic` and `function`, or use `auto`."
_BETTER_APPROXIMATION = "Bring `approximation` nearer to each state's value, or use `splitting`."
_REMEDIES_BY_SETTING: dict[str, dict[tuple[str, ...], str]] = {
    "uneven_weights": {
        _PROPOSAL: "Use a wider proposal, or `splitting`.",
        _TILT: _BETTER_TILT,
        ("approximation",): _BETTER_APPROXIMATION,
    },
    "region_missed": {
        _PROPOSAL: "Add that region to a `mixture`, or use `auto`.",
        ("fit",): "Leave `fit` out, so that each region gets a Gaussian of its own.",
        _TILT: _BETTER_TILT,
        ("approximation",): _BETTER_APPROXIMATION,
    },
    "poor_mixing": {("keep",): "Leave `keep` out, and the pilot will tune it."},
    "chains_disagree": {
        ("step",): "Leave `step` out or widen it; with separate modes, use a `mixture` instead."
    },
}


def advised(warning: ResultWarning, written: Collection[str]) -> ResultWarning:
    """The warning, with a remedy that names a method's setting only if the job has `written` it."""
    for settings, remedy in _REMEDIES_BY_SETTING.get(warning.code, {}).items():
        if any(setting in written for setting in settings):
            finding = warning.message.removesuffix(_REMEDIES[warning.code])
            return ResultWarning(code=warning.code, message=finding + remedy)
    return warning


def no_hits(upper_bound: float) -> ResultWarning:
    return ResultWarning(
        code="no_hits",
        message="No sample reached the event, so all that is known is that its probability may "
        f"be anything up to {upper_bound:.3g}. Check that it can happen, then raise the limits in "
        "`stop` or change the method.",
    )


def few_hits(hits: float) -> ResultWarning:
    return ResultWarning(
        code="few_hits",
        message=f"The estimate rests on very few samples (about {hits:.0f}), so even its standard "
        "error is unsure. Raise the limits in `stop`, or use a method for rare events.",
    )


def no_variation(samples: int, what: str = "samples") -> ResultWarning:
    return ResultWarning(
        code="no_variation",
        message=f"All {samples:,} {what} gave the same value. An outcome too rare to be among "
        "them could still move the mean; if there is one, estimate its probability with "
        "`splitting`.",
    )


def heavy_tail(index: float | None) -> ResultWarning:
    what = "variance" if index and index < 1 else "mean"
    shape = f" (Pareto k = {index:.2f})" if index else ""
    return ResultWarning(
        code="heavy_tail",
        message=f"The largest samples are so large that the {what} looks infinite{shape}, and the "
        "interval may be far too narrow. Cap the formula with min(), or ask for a probability "
        "instead.",
    )


def uneven_weights(effective: float, index: float | None) -> ResultWarning:
    shape = "" if index is None else f", Pareto k = {index:.2f}"
    return ResultWarning(
        code="uneven_weights",
        message=f"A few samples carry most of the weight (effective sample size {effective:,.0f}"
        f"{shape}), so the estimate may be far off. {_REMEDIES['uneven_weights']}",
    )


def region_missed(share: float) -> ResultWarning:
    return ResultWarning(
        code="region_missed",
        message="The sampling almost never visits a region of the inputs that seems to hold "
        f"about {share:.1%} of the answer, so the estimate may be far off. "
        + _REMEDIES["region_missed"],
    )


def branch_missed(branch: str, effect: float) -> ResultWarning:
    return ResultWarning(
        code="branch_missed",
        message=f"The run seldom or never visited the branch with {branch}. That rare case could "
        f"move the estimate by about {effect:.2g}. Use `method: forcing` or `auto`, or take more "
        "samples.",
    )


def not_checked(branch: str) -> ResultWarning:
    return ResultWarning(
        code="not_checked",
        message=f"There were too few samples to check that the run had not missed {branch}, so "
        "the estimate may be far off. Raise `stop.samples`.",
    )


def check_failed(branch: str) -> ResultWarning:
    return ResultWarning(
        code="not_checked",
        message="The model failed at extreme inputs, during the check that the run had not "
        f"missed {branch}, so the estimate may be far off. Make it give a number there, or "
        "`truncate` its laws.",
    )


def branch_left_open(branch: str) -> ResultWarning:
    return ResultWarning(
        code="branch_left_open",
        message=f"No way was found to sample the branch with {branch}, or to rule it out, so the "
        "estimate may lack what that rare case adds. Estimate that part alone, with no `method` "
        "named.",
    )


def quantile_on_a_step(low: float, high: float) -> ResultWarning:
    return ResultWarning(
        code="quantile_on_a_step",
        message=f"As far as the samples can tell, the distribution function equals the level all "
        f"the way from {low:.6g} to {high:.6g}, so the quantile may be at either end. The interval "
        "holds both. Move the level a little, to one side of the step.",
    )


def side_not_given(level: float) -> ResultWarning:
    return ResultWarning(
        code="side_not_given",
        message=f"A shortfall at level {level:g} is the mean of all above that level, which is "
        "most outcomes. For the mean of those below it write `side: lower`; "
        "`side: upper` keeps it as it is.",
    )


def out_of_time(doing: str) -> ResultWarning:
    return ResultWarning(
        code="out_of_time",
        message=f"`stop.seconds` ran out while {doing}. Allow more time.",
    )


def out_of_calls() -> ResultWarning:
    return ResultWarning(
        code="out_of_calls",
        message="`stop.samples` allows too few calls of the simulator for an estimate. Raise it: "
        "with a journal, the calls so far are used again.",
    )


def interrupted() -> ResultWarning:
    return ResultWarning(
        code="interrupted",
        message="The run was stopped before it had an estimate. With a journal, it goes on from "
        "here when it is run again.",
    )


def surrogate_failed() -> ResultWarning:
    return ResultWarning(
        code="surrogate_failed",
        message="The simulator's answers differed from what the surrogate, its fitted stand-in, "
        "predicted, so the estimate may be far off. Raise `stop.samples`, so that the surrogate "
        "can learn from them or hand over to another method.",
    )


def beyond_reach(bound: str | None) -> ResultWarning:
    known = f" The quantile is {bound}." if bound else ""
    return ResultWarning(
        code="beyond_reach",
        message="The samples do not reach past a level that was asked for, so it has no "
        f"estimate.{known} Raise the limits in `stop`, or use `splitting` or "
        "`adaptive_importance`.",
    )


def condition_not_met() -> ResultWarning:
    return ResultWarning(
        code="condition_not_met",
        message="Hardly any sample met the event in `given`, so there is no estimate. Check that "
        "it can happen, then raise the limits in `stop` or use `splitting`.",
    )


def runs_cut_short(count: int, chain_cap: int, horizon_cap: int, queue_cap: int) -> ResultWarning:
    return ResultWarning(
        code="runs_cut_short",
        message=f"{count:,} of the paths had not ended at the cap ({chain_cap:,} steps of a chain, "
        f"{horizon_cap:,} of one with a horizon, {queue_cap:,} customers of a queue) and were read "
        "there, which biases the estimate. Check `until`, or give a chain `steps`; for a queue "
        "use `auto`, or ask for `steady_count` if it seldom empties.",
    )


def impossible(upper_bound: float) -> ResultWarning:
    return ResultWarning(
        code="no_hits",
        message="Every state that the chain can reach was explored, and no path leads to the "
        f"event: its probability is 0, or below {upper_bound:.0e}. Check the event and the moves.",
    )


def uneven_ensembles() -> ResultWarning:
    return ResultWarning(
        code="uneven_ensembles",
        message="Independent groups of paths gave answers that differ by more than their mean, "
        "so the estimate may be far too low: the event depends on something other than how near "
        "a path is to it. Give the job more `seconds`, or `weighted_ensemble` more `particles`.",
    )


def may_not_come_back() -> ResultWarning:
    return ResultWarning(
        code="may_not_come_back",
        message="The chain may drift away for good, and so have no steady state: however many "
        "states were explored, a small share of paths left them. The estimate is of the time "
        "before that happens. Bound the component that grows, or ask about a fixed time with "
        "at(C.n, t).",
    )


def replication_bias() -> ResultWarning:
    return ResultWarning(
        code="replication_bias",
        message="Each replication is too short to be free of bias, which their average does not "
        "remove. Use fewer and longer replications.",
    )


def levels_stalled(why: str) -> ResultWarning:
    return ResultWarning(
        code="levels_stalled",
        message=f"Splitting did not reach the event: {why}. The result is from crude sampling, "
        "which sees only common events.",
    )


def queue_levels_stalled() -> ResultWarning:
    return ResultWarning(
        code="levels_stalled",
        message="Splitting seldom or never got to the queue's levels that hold the answer, so the "
        "estimate may lack their part. Check that they can be reached, or ask about lower ones.",
    )


def endless_excursions() -> ResultWarning:
    return ResultWarning(
        code="heavy_tail",
        message="The service has an infinite variance, and so has the time that the queue stays "
        "high. The estimate is likely too low, and the interval too narrow. `truncate` its law.",
    )


def jumps_without_variance() -> ResultWarning:
    return ResultWarning(
        code="heavy_tail",
        message="The jumps or services have an infinite variance and do not come at Poisson times, "
        "so the interval may be too narrow. Ask for a smaller error, to check it.",
    )


def not_settled(warm_up: int) -> ResultWarning:
    return ResultWarning(
        code="not_settled",
        message=f"The queue may not forget its start within a warm-up of {warm_up:,} customers, "
        "so the estimate may be biased. Its load is near its limit, or some services are very "
        "long: `truncate` them, or raise `stop.samples` if that is set.",
    )


def fit_stalled() -> ResultWarning:
    return ResultWarning(
        code="levels_stalled",
        message="No proposal could be fitted for importance sampling, as no draw of the pilot "
        "run mattered to the estimate. The result is from crude sampling. Check that the event "
        "can happen, or raise the limits in `stop`.",
    )


def levels_die_out(share: float) -> ResultWarning:
    return ResultWarning(
        code="levels_die_out",
        message="Most of the estimate comes from a few of the method's independent runs (in "
        f"effect {share:.0%} of them), so the interval may be too narrow. Take more samples; in "
        "splitting, raise `samples_per_level`.",
    )


def poor_mixing(level: int, acceptance_rate: float) -> ResultWarning:
    return ResultWarning(
        code="poor_mixing",
        message=f"The samples at splitting level {level} are nearly copies of each other (only "
        f"{acceptance_rate:.1%} of moves were accepted), so the interval may be too narrow. "
        f"{_REMEDIES['poor_mixing']}",
    )


def chains_disagree(r_hat: float) -> ResultWarning:
    return ResultWarning(
        code="chains_disagree",
        message="The Markov chains that sample a `density` do not agree with each other (R-hat "
        f"{r_hat:.3g}, where 1 is ideal), so the estimate may be far off. "
        f"{_REMEDIES['chains_disagree']}",
    )


def precision_not_reached(factor: float | None) -> ResultWarning:
    more = f"about {factor:.2g} times the work" if factor else "more work or another method"
    return ResultWarning(
        code="precision_not_reached",
        message=f"The run ended before it was as precise as `stop` asks, which needs {more}. "
        "Raise `stop.samples` or `stop.seconds`; for an answer near 0 ask for an "
        "`absolute_error`.",
    )


def stopping_bias() -> ResultWarning:
    return ResultWarning(
        code="stopping_bias",
        message="Each replication stopped at a loose error, which leaves a small bias that their "
        "average does not remove. Stop replications by `samples`, or at a tighter error.",
    )


def no_hits_after_a_pilot(upper_bound: float, plain: int, uncounted: int) -> ResultWarning:
    others = f" The pilot's other {uncounted:,} samples set no valid bound." if uncounted else ""
    return ResultWarning(
        code="no_hits",
        message=f"None of {plain:,} plain draws of the model reached the event: its probability "
        f"may be anything up to {upper_bound:.3g}.{others} Check that it can happen, then raise "
        "the limits in `stop` or change the method.",
    )


CURED_BY_AVERAGING = {"no_hits", "few_hits", "no_variation", "levels_die_out"}
"""Warnings about one short run, which are judged afresh for an average of many."""


def failures_matter(probability: float, most: float) -> ResultWarning:
    return ResultWarning(
        code="failures_matter",
        message=f"A sample gives no number with a probability of about {probability:.2g}, and at "
        f"most {most:.2g}. The estimate counts such samples as outside the event, and the "
        "interval is wider so that it holds even if they are inside. See `failures.examples`, "
        "and mend the model there.",
    )


def failures_unmeasured(is_open: bool) -> ResultWarning:
    effect = "is left open" if is_open else "may still be too narrow"
    return ResultWarning(
        code="failures_unmeasured",
        message="Some samples gave no number, and how often that happens is not well known, so "
        f"the interval {effect} on their side. Raise the limits in `stop`, or use `crude`; see "
        "`failures.examples`.",
    )


def failures_passed_over() -> ResultWarning:
    return ResultWarning(
        code="failures_unmeasured",
        message="Calls failed at extreme inputs, which only a search tried. The answer leaves "
        "such inputs out, and nothing bounds what they would add to it; see `failures.examples`.",
    )


def inputs_held() -> ResultWarning:
    return ResultWarning(
        code="inputs_held",
        message="A simulator's inputs are kept out of their farthest tails (past about 7 "
        "standard deviations of a normal), as solvers may fail there, and this answer may depend "
        "on those tails. Use `surrogate`, which goes as far as its answer needs, or give the "
        "model as a plain function.",
    )
