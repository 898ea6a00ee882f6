"""Jobs as people first type them: each is read as it was meant, or is refused with its mend."""

import copy
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarecast
from rarecast import InvalidJob
from rarecast_spec import spellings
from rarecast_spec.errors import letters_of, slip_for
from rarecast_spec.formula.calls import BUILTINS
from rarecast_spec.formula.scope import Scope
from rarecast_spec.job import job_schema, read_job
from rarecast_spec.parsing.lines import errors_located
from rarecast_spec.parsing.yaml_text import read_yaml


def text_of(entry="{type: normal}", question="probability: X > 3", rest=""):
    return f"model:\n  X: {entry}\nestimate:\n  {question}\n{rest}"


def read(text):
    with errors_located(text, "yaml"):
        return read_job(read_yaml(text), ())


def refusal_of(text):
    with pytest.raises(InvalidJob) as raised:
        read(text)
    return raised.value


@pytest.mark.parametrize(
    ("entry", "mend"),
    [
        ("{type: empirical, values: [1,000, 2,500]}", "thousands.*`1000`"),
        ("{type: empirical, values: [1,500, 2,500]}", "thousands.*`1500`"),
        ("{type: empirical, values: [1,000,000]}", "thousands.*`1000000`"),
        ("{type: empirical, values: [1,000, 'max(1,2)']}", "thousands.*`1000`"),
        ("{type: empirical, values: [0,5, 1,5]}", "decimal comma.*`0.5`"),
        ("{type: empirical, values: 1, 2, 3}", "square brackets"),
        ("{type: normal, mean: 1,300,000.5, sd: 100}", "mean: .*`1300000.5`"),
        ("{type: normal, sd: 0,5}", "sd: .*`0.5`"),
        ("{type: normal, sd: max(1, 2), mean: 0}", r"put `max\(1, 2\)` in quotes"),
        ("{type: normal, mean: 2.5M}", "write `2.5e6`"),
        ("{type: normal, mean: 10 kN}", "no unit"),
        ("{type: normal, variance: 4}", "`sd`, which is the square root"),
        ("{type: normal, sd=1}", "with a colon"),
        ("{type:normal}", "space after the colon"),
        ("{type: normal mean: 0}", "comma before `mean`"),
        ("{type: normal, mean: 0", "close each"),
        ("{dist: normal}", "write `type`"),
        ("{normal: {mean: 0}}", "type: normal"),
        ("{type: gaussian}", "write `normal`$"),
        ("{type: nromal}", "did you mean `normal`"),
        ("{type: geometric, p: 0.1}", "`negative_binomial`"),
        ("{type: maxwell}", "type: scipy"),
        ("{type: lognormal, meanlog: 0, log_sd: 1}", "write `log_mean`$"),
        ("{type: lognormal, mean: 0, sd: 1}", "`log_mean`"),
        ("{type: poisson, rate: 2}", "write `mean`"),
        ("{type: gumbel, loc: 1, sigma: 2}", "write `scale`$"),
        ("{type: gev, c: 0.1}", "minus SciPy's c"),
        ("{type: binomial, size: 10, p: 0.5}", "R's size"),
        ("{type: binomial, n: 10, p: 5}", "5% or 0.05"),
        ("{type: uniform, foo: 1}", "choose from"),
        ("normal", "type: normal"),
        ("N(0, 1)", "type: normal"),
        ("Normal(mean=0, sd=1)", "type: normal"),
        ("stats.norm(0, 1)", "type: normal"),
        ("rexp(1, 2)", "type: exponential"),
        ("np.random.poisson(2)", "type: poisson"),
        ("1,500", "thousands"),
    ],
)
def test_a_mistyped_entry_has_one_fault_at_its_line(entry, mend):
    refusal = refusal_of(text_of(entry))
    assert len(refusal.errors) == 1
    assert re.match(f"line 2: .*{mend}", str(refusal))


@pytest.mark.parametrize(
    ("formula", "mend"),
    [
        ("max(X, 1,000) > 3", "thousands"),
        ("max(X - 1,500, 0) > 3", "thousands"),
        ("min(X,1,500) > 3", "thousands"),
        ("sum([1,500, 2,500]) > X", "thousands"),
        ("where(X > 3, 1,500, 0) > 3", "thousands"),
        ("X > 3 && X < 9", "write `and`"),
        ("X > 3 OR X < 0", "write `or`"),
        ("X \u2265 3", "write `>=`"),
        ("X > \u22123", "plain minus"),
        ("IF(X > 3, 1, 0) > 0", r"`where\("),
        ("P(X > 3)", "the event alone"),
        ("np.exp(X) > 3", r"write `exp\("),
        ("np.maximum(X, 0) > 3", "write `max`"),
        ("np.pi * X > 3", "write `pi`"),
        ("X.abs() > 3", r"write `abs\(X\)`"),
        ("ln(X) > 3", "write `log`"),
        ("LOG(X) > 3", "`log10`"),
        ("erfc(X) > 1", "normal_cdf"),
        ("log(X, 10) > 1", "another base"),
        ("2(X + 1) > 3", r"product with `\*`"),
        ("e^X > 3", r"`exp\(x\)`"),
        ("book$pd > 3", "write `book.pd`"),
        ("0.01", "must be a formula"),
    ],
)
def test_a_mistyped_formula_has_one_fault_at_its_line(formula, mend):
    refusal = refusal_of(text_of(question=f"probability: {formula}"))
    assert len(refusal.errors) == 1
    assert re.match(f"line 4: estimate.probability: .*{mend}", str(refusal))


@pytest.mark.parametrize(
    ("text", "line", "mend"),
    [
        (text_of(question="{var: X, level: 0.99}"), 4, "write `quantile`"),
        (text_of(question="{quantile: X, confidence: 0.99}"), 4, "write `level`"),
        (text_of(question="{quantile: X, level: 99.5}"), 4, "99.5% or 0.995"),
        (text_of(question="{mean: X[0]}"), 4, "in quotes"),
        (text_of(rest="method: subset"), 5, "write `splitting`"),
        (text_of(question="quantile: X", rest="level: 0.9"), 5, "inside `estimate`"),
        (text_of(rest="samples: 1000"), 5, "inside `stop`"),
        (text_of(rest="copulas:\n- type: normal"), 6, "write `gaussian`"),
        (text_of().replace("  X", "\tX"), 2, "not tabs"),
        (text_of().replace("  X", "X"), 2, "inside `model`"),
        (text_of().replace("model:", "model"), 1, "colon after `model`"),
        (text_of().replace("estimate", "estimat"), 3, "did you mean `estimate`"),
        (text_of("\n  type: normal"), 2, "indent its `type`"),
        (text_of("1\n  Y ~ N(0, 1)"), 3, "Y: {type: normal"),
        (text_of("{type: normal}\u200b"), 2, "invisible"),
        ("model:\n  X: 1\n  estimate: {mean: X}", 3, "left margin"),
        (text_of("{type: brownian, horizon: 1, steps: n}\n  n: m\n  m: 2 * k"), 4, "`k` is not"),
    ],
)
def test_only_the_first_cause_is_told(text, line, mend):
    refusal = refusal_of(text)
    assert len(refusal.errors) == 1
    assert list(refusal.lines.values()) == [line]
    assert mend in str(refusal)


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("[100,200,300]", [100, 200, 300]),
        ("[100,200, 300]", [100, 200, 300]),
        ("[1,200,\n 3,400]", [1, 200, 3, 400]),
        ("[1,2,3, 4,5,6]", [1, 2, 3, 4, 5, 6]),
        ("[[1,200], [2,300]]", [[1, 200], [2, 300]]),
        ("[0,100]", [0, 100]),
        ("[01,02,10]", [1, 2, 10]),
        ("[1, 2, # was 1,000\n 3]", [1, 2, 3]),
        ("[1, 2, [1,200], [2,300]]", [1, 2, [1, 200], [2, 300]]),
        ("['1,000', a]", ["1,000", "a"]),
        ("a:\u00a0{b:\u00a01}\nc:\n\u00a0\u00a0d: 2", {"a": {"b": 1}, "c": {"d": 2}}),
        ("name: 1\u00a0km", {"name": "1\u00a0km"}),
    ],
)
def test_what_is_plain_enough_is_read(text, data):
    assert read_yaml(text) == data


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("99.5%", 0.995),
        ("200 * 5 %", 10),
        ("1 - 25% + 1", 1.75),
        ("max(10%, 5%)", 0.1),
        ("7 % 4 + 7%4 + 7 % -4", 5),
        ("max(2+5,100)", 100),
        ("where(0, 1,500)", 500),
    ],
)
def test_a_formula_keeps_its_meaning(formula, value):
    assert Scope().read(formula).value == value


def test_a_percentage_is_just_its_number():
    written = text_of("{type: bernoulli, p: pd}\n  pd: 0.7%", "{quantile: X, level: [99.5%]}")
    plain = written.replace("0.7%", "0.007").replace("99.5%", "0.995")
    assert read(written).as_data() == read(plain).as_data()


@given(st.lists(st.integers(1000, 10**10), min_size=2, max_size=5))
@settings(derandomize=True, deadline=None, max_examples=100)
def test_amounts_with_their_thousands_apart_are_never_read_as_more_numbers(amounts):
    with pytest.raises(InvalidJob, match="thousands"):
        read_yaml(f"[{', '.join(f'{amount:,}' for amount in amounts)}]")


@given(st.lists(st.integers(-(10**4), 10**4) | st.floats(-1e6, 1e6)), st.sampled_from([",", ", "]))
@settings(derandomize=True, deadline=None, max_examples=200)
def test_an_evenly_spaced_list_is_always_read(numbers, comma):
    assert read_yaml(f"[{comma.join(map(repr, numbers))}]") == numbers


@given(st.data())
@settings(derandomize=True, deadline=None, max_examples=300)
def test_a_slip_anywhere_is_read_or_refused_at_a_line_of_the_text(data):
    text = text_of("{type: gamma, shape: 2, rate: 1}\n  v: [1, 20]", rest="stop: {samples: 100}")
    place = data.draw(st.integers(0, len(text)))
    slip = data.draw(st.text(" \t\n,:{}[]()%=!&*?-#'\"0a\u00a0", max_size=3))
    text = text[:place] + slip + text[place + data.draw(st.integers(0, 2)) :]
    try:
        read(text)
    except InvalidJob as refusal:
        assert all(1 <= line <= text.count("\n") + 1 for line in refusal.lines.values())


@pytest.mark.parametrize(
    ("typed", "meant", "is_a_slip"),
    [
        ("Mean", "mean", True),
        ("maen", "mean", True),
        ("exponentail", "exponential", True),
        ("logsd", "log_sd", True),
        ("meanlog", "mean", False),
        ("rate", "truncate", False),
        ("gaussian", "inverse_gaussian", False),
        ("sin", "min", False),
        ("exp2", "exp", False),
        ("X3", "X1", False),
    ],
)
def test_only_a_real_slip_is_hinted_at(typed, meant, is_a_slip):
    assert bool(slip_for(typed, [meant])) == is_a_slip


def test_every_name_that_the_table_gives_exists():
    table, parts = spellings.table(), job_schema()["$defs"]
    fields = {"job": set(job_schema()["properties"])}
    for name, part in parts.items():
        owner = part.get("properties", {}).get("type", {}).get("const", name.lower())
        fields.setdefault(owner, set()).update(part.get("properties", ()))
    fields["any"] = set().union(*fields.values())

    def names_given(rows):
        bare = (mend for mend in rows.values() if re.fullmatch(r"\w+( \| \w+)*", mend))
        return {name for mend in bare for name in mend.split(" | ")}

    for owners, rows in table["keys"].items():
        assert names_given(rows) <= set().union(*(fields[owner] for owner in owners.split()))
    assert all(names_given(rows) <= fields.keys() for rows in table["types"].values())
    assert names_given(table["functions"]) <= BUILTINS.keys()
    spelled = [letters_of(word) for row in table["laws"].values() for word in row["also"].split()]
    assert len(set(spelled)) == len(spelled)


def test_every_entry_that_the_table_shows_is_valid():
    table = spellings.table()
    entries = [f"{{type: {law}, {row['example']}}}" for law, row in table["laws"].items()]
    for mend in [*table["types"]["distribution"].values(), *table["functions"].values()]:
        entries += re.findall(r"`(\{type: .*?\})`", mend)
    for entry in entries:
        assert rarecast.Job(model={"X": read_yaml(entry)}, estimate={"mean": "X"})
        if "scipy" in entry:
            assert len(rarecast.sample({"model": {"X": read_yaml(entry)}}, 1)["X"]) == 1


@pytest.mark.parametrize(
    ("name", "text", "line"),
    [
        ("a.yaml", "model:\n  X:\n    type: normal\n    sd: -1\nestimate: {mean: X}", 4),
        (
            "a.json",
            '{\n\t"model": {\n"X": {"type": "normal", "sd": -1}}, "estimate": {"mean":"X"}}',
            3,
        ),
        ("a.toml", '[estimate]\nmean = "X"\n[model.X]\ntype = "normal"\nsd = -1', 5),
        ("b.toml", '[estimate]\nmean = "X"\n[model]\nX = {type = "normal", sd = -1}', 4),
    ],
)
def test_a_refusal_names_the_file_and_the_line(tmp_path, name, text, line):
    (tmp_path / name).write_text(text)
    with pytest.raises(InvalidJob, match=rf"{name}, line {line}: model\.X\.sd: must") as raised:
        rarecast.load_job(tmp_path / name)
    assert [field for field, _ in raised.value.errors] == ["model.X.sd"]
    assert copy.copy(raised.value).lines == {"model.X.sd": line}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", '{"name": "[1,500, 2,500]",\n"model": {"v": [1,500, 2,500]}}'),
        ("a.toml", "[model] # [1,500, 2,500]\nv = [1,500, 2,500]"),
    ],
)
def test_thousands_are_refused_in_any_format(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InvalidJob, match=r"line 2: .*thousands"):
        rarecast.load_job(tmp_path / name)


def test_a_function_that_may_be_the_users_own_is_named_where_it_is_the_cause():
    model = {"X": {"type": "normal", "size": 5}}
    assert rarecast.Job(model=model, estimate={"mean": "smooth(X)"})
    with pytest.raises(InvalidJob, match="no function `smooth`"):
        rarecast.Job(model=model, estimate={"mean": "max(smooth(X))"})
    with pytest.raises(InvalidJob, match=r"^estimate.mean: `Z` is not an entry"):
        rarecast.Job(model=model, estimate={"mean": "smooth(X) + Z"})
