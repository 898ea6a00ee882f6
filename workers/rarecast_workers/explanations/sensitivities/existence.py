"""The parameters in which an answer has no derivative, as far as the model's form shows.

What this misses, such as a threshold at one atom of a law that also has a density, `differences`
finds from the samples.
"""

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.catalogue.processes.chains import MarkovChain
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node, topological_order
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_spec.job import Job, read_questions
from rarecast_spec.job.model import constants_of
from rarecast_spec.job.parameters import entry_of
from rarecast_spec.job.paths import job_with
from rarecast_spec.job.questions import Question
from rarecast_spec.parsing.fields import using_constants
from rarecast_spec.parsing.varying import specs_in
from rarecast_workers.distributions import law_for
from rarecast_workers.explanations.sensitivities.parameters import Parameter
from rarecast_workers.model import Problem
from rarecast_workers.processes.capabilities import HasMarginal, has

JUMPS = "moves the answer only by jumps, as what it acts on is discrete"
ADDS_UP = "must add up to 1 with others, and so cannot move alone"
IS_WHOLE = "is a whole number"
# Far more than the rounding that a sum of probabilities is allowed, and less than any real change.
_NUDGE = 1e-5


def why_there_is_none(parameter: Parameter, question: int, problem: Problem) -> str | None:
    """The rest of a sentence that begins with its name."""
    if parameter.value.is_integer() and _counts_a_chain(parameter, problem):
        return IS_WHOLE
    step = _NUDGE * (abs(parameter.value) or 1)
    jobs: list[Job] = []
    sides: list[Question] = []
    faults = []
    for value in (parameter.value - step, parameter.value + step):
        try:
            job = job_with(problem.job, [parameter.set_to(value)])
            jobs.append(job)
            with using_constants(constants_of(job.model)):
                sides.append(read_questions(job, problem.functions)[1][question])
        except InvalidJob as error:
            faults.append(error.errors[0])
    if any("whole number" in each.message for each in faults):
        return IS_WHOLE
    if faults:
        finding = faults[0].message.partition(";")[0]
        return f"cannot move both ways with the others held ({faults[0].field}: {finding})"
    below, above = sides
    cuts_atoms = _cuts_of_discrete_laws(jobs[0]) != _cuts_of_discrete_laws(jobs[1])
    return JUMPS if cuts_atoms or _moves_a_step(below, above, problem) else None


def _cuts_of_discrete_laws(job: Job) -> list[object]:
    entries = [each for each in job.model.values() if isinstance(each, RandomSpec)]
    laws = (law for _, law in specs_in(entries) if isinstance(law, Distribution))
    return [law.truncate for law in laws if law.truncate and _is_discrete(law)]


def _is_discrete(law: Distribution) -> bool:
    return law.decimals is not None or (not law.varying and law_for(law).atoms() is not None)


def is_one_of_a_whole(parameter: Parameter, problem: Problem) -> bool:
    """Validation allows such a sum some rounding, within which a small step would seem valid."""
    is_a_field = parameter.path[1] not in problem.constants.names
    return is_a_field and bool({"probabilities", "transitions"}.intersection(parameter.path[2:]))


def is_a_quantile_of_steps(question: Question, problem: Problem) -> bool:
    """Whether it is a quantile that stays at one value while probabilities change a little."""
    is_a_quantile = question.spec.kind == "quantile"
    return is_a_quantile and question.subject in _discrete_among(_nodes_of(question), problem)


def _nodes_of(question: Question) -> list[Node]:
    return topological_order(question.formulas)


def _discrete_among(nodes: list[Node], problem: Problem) -> set[Node]:
    """Those whose law has no density."""
    discrete: set[Node] = set()
    for node in nodes:
        if node.is_entry:
            entry = problem.entries[node.label]
            is_discrete = has(entry, HasMarginal) and entry.law_of_an_item().atoms() is not None
        else:
            is_discrete = discrete.issuperset(node.args)
        if is_discrete or node.is_event or node.decimals is not None:
            discrete.add(node)
    return discrete


def _moves_a_step(below: Question, above: Question, problem: Problem) -> bool:
    """Whether a threshold moves against discrete values, or a quantile among values that stay."""
    nodes, others = _nodes_of(below), _nodes_of(above)
    if [node.op for node in nodes] != [node.op for node in others]:
        return False
    discrete = _discrete_among(nodes, problem)
    shifted: set[Node] = set()
    for node, other in zip(nodes, others, strict=True):
        if repr(node.attributes) != repr(other.attributes) and (node.is_constant or node.tables):
            shifted.add(node)
        elif shifted.intersection(node.args):
            if OPERATIONS[node.op].rounds_arguments and discrete.issuperset(node.args):
                return True
            # A number with a density that is cut into classes moves only their probabilities.
            if node not in discrete or discrete.issuperset(node.args):
                shifted.add(node)
    return below.spec.kind == "quantile" and below.subject in discrete - shifted


def _counts_a_chain(parameter: Parameter, problem: Problem) -> bool:
    """Whether a chain starts at it, or holds it against a component, as in `n < servers`."""
    name = str(parameter.path[1])
    if _is_a_chain(name, problem):
        return bool({"start", "to"}.intersection(parameter.path[2:]))
    if len(parameter.path) > 2 or name not in problem.parameters.values:
        return False
    for field in problem.parameters.fields_using(name):
        if _is_a_chain(entry_of(field), problem):
            if ".start" in field or ".to." in field:
                return True
            try:
                symbolic = problem.parameters.symbolic(field, name)
            except InvalidJob:
                return True
            if _meets_the_state(symbolic.node, symbolic.parameter):
                return True
    return False


def _is_a_chain(name: str | None, problem: Problem) -> bool:
    return isinstance(problem.job.model.get(name or ""), MarkovChain)


def _meets_the_state(formula: Node, parameter: Node) -> bool:
    """Whether a function of the parameter alone is held against one of the state alone."""
    reads: dict[Node, set[str]] = {}
    for node in topological_order([formula]):
        own = {node.op} & {parameter.op, "input"}
        reads[node] = own.union(*(reads[arg] for arg in node.args))
        sides = sorted(sorted(reads[arg]) for arg in node.args)
        is_a_meeting = node.op in ("subtract", "minimum", "maximum") or node.is_event
        if is_a_meeting and sides == [["input"], [parameter.op]]:
            return True
    return False
