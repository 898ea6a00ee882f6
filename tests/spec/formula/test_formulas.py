import ast
import math
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.scope import Scope
from rarecast_spec.formula.syntax import FormulaError, parse
from rarecast_spec.job import read_job
from tests.exact import NORMAL, RARE_RUIN

MODEL = {
    **NORMAL,
    **RARE_RUIN,
    "V": {"type": "normal", "size": 3},
    "N": {"type": "poisson_process", "rate": 1, "horizon": 1},
}
NAN = "sqrt(-1)"


def read(formula, model=MODEL):
    return read_job({"model": model, "estimate": {"mean": formula}}, user_functions=())


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("1 + 2 * 3^2", 19),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1e6\n  + 1", 1000001),
        ("1 < 2 < 2", 0),
        ("1 < 2 <= 2", 1),
        ("not 1 > 2 and 3", 1),
        ("max(1, 5, 3) + min([4, 2])", 7),
        ("sum([1, 2, 3][1:] * 2)", 10),
        ("final([1, 2, 3])", 3),
        ("normal_cdf(-30) / 4.906713927148187e-198", 1),
        ("1 / inf + cos(pi)", -1),
        ("0.1 + 0.2 == 0.3", 1),
        (f"where(1, 2, {NAN})", 2),
        (f"0 and {NAN}", 0),
        (f"1 or {NAN}", 1),
        (f"{NAN} or 1", math.nan),
        (f"where({NAN}, 1, 1)", math.nan),
        (f"{NAN} != 0", math.nan),
        (f"max({NAN}, 0)", math.nan),
        (f"{NAN}^0", math.nan),
    ],
)
def test_constant_formulas(formula, value):
    assert Scope().read(formula).value == pytest.approx(value, rel=1e-12, nan_ok=True)


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("", "empty"),
        ("X >", "cannot read"),
        ("X = 1", "`==`"),
        ("2X", "2 \\* X"),
        ("1,5 * X", "decimal"),
        ("x + 1", "did you mean `X`"),
        ("sqr(X)", "did you mean `sqrt`"),
        ("(X > 1) & (X < 2)", "`and`"),
        ("X if X > 0 else 0", "where"),
        ("X.real", "has components"),
        ("[x for x in V]", "not part of a formula"),
        ("__import__('os')", "no meaning"),
        ("X # + 1", "no meaning"),
        ("sqrt(X, 2)", "sqrt\\(x\\)"),
        ("V[3]", "0 to 2"),
        ("V[0.5]", "not a whole number"),
        ("sum(V[1:9])", "within 0:3"),
        ("sum(V + V[1:])", "cannot combine"),
        ("sum(X)", "needs a vector"),
        ("R + 1", "min\\(R\\)"),
        ("sum(R)", "jumps\\(R\\)"),
        ("at(R, 1.5)", "1.5"),
        ("sum(jumps(R) * times(N))", "cannot combine"),
        ("-" * 5000 + "X", "nests too deeply"),
        ("X+" * 20000 + "X", "at most"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_formula_is_refused_with_its_remedy(formula, remedy):
    with pytest.raises(InvalidJob, match=f"estimate.mean: .*{remedy}"):
        read(formula)


def test_an_entry_shadows_a_built_in():
    model = {"pi": 3, "max": 4, "X": {"type": "normal", "mean": "pi + max(max, 1)"}}
    assert read("X", model).model["X"].mean == 7


def test_a_long_sum_and_a_long_chain_of_entries_are_read():
    chain = {f"y{n + 1}": f"y{n} + 1" for n in range(2000)}
    assert read(" + ".join(["y2000"] * 1000), {"y0": NORMAL["X"], **chain})


TOKENS = "1 2.5 1e308 pi inf + - * / ^ ** ( ) [ ] : , < >= == and or not min sum where at".split()


@settings(derandomize=True, deadline=None, max_examples=1000)
@given(st.lists(st.sampled_from(TOKENS), max_size=9).map(" ".join) | st.text(max_size=12))
def test_any_text_is_either_a_constant_or_refused(text):
    try:
        assert Scope().read(text).is_constant
    except FormulaError as error:
        assert str(error).encode()


def test_threads_can_parse_at_once():
    class Litter:
        """Garbage whose collection, in the middle of a parse, lets another thread run."""

        def __init__(self):
            self.cycle = self

        def __del__(self):
            time.sleep(0)

    def work(depth):
        if depth:
            return work(depth - 1)
        trees = []
        for _ in range(60):
            Litter()
            trees.append(parse(" + ".join(["X"] * 100)))
        return {len(list(ast.walk(tree))) for tree in trees}

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(work, range(4))) == [{398}] * 4
