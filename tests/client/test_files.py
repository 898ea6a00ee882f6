"""Job files as people save them, and `--set`."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarecast
from rarecast_spec.job.overrides import overridden
from rarecast_spec.parsing.yaml_text import read_yaml

DATA = {
    "name": "Déjà",
    "model": {"no": {"type": "normal"}},
    "estimate": {"probability": "no > 1"},
    "stop": {"samples": 1000000},
}
TEXTS = {
    "job.json": json.dumps(DATA, indent="\t", ensure_ascii=False),
    "job.yaml": "name: Déjà\nmodel:\n  no: {type: normal}\n"
    "estimate: {probability: no > 1}\nstop: {samples: 1e6}\n",
    "JOB.TOML": 'name = "Déjà"\nmodel.no.type = "normal"\n'
    'estimate.probability = "no > 1"\nstop.samples = 1e6\n',
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_a_job_reads_the_same(name, encoding, newline, tmp_path):
    (tmp_path / name).write_text(TEXTS[name], encoding, newline=newline)
    assert rarecast.load_job(tmp_path / name) == rarecast.Job(**DATA)


def laughs(depth):
    rows = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, depth)]
    return "\n".join(["a0: &a0 [1]", *rows]).encode()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", b" \n", "empty"),
        ("a.yaml", b"\xef\xbb\xbfname: D\xe9j\xe0", "line 1 is not utf-8"),
        ("a.yaml", b"seed: 1\nseed: 2", "line 2: .*`seed` appears twice"),
        ("a.yaml", b"a:\n\tb: 1", "line 2"),
        ("a.yaml", b"a: 1\n---\nb: 2", "several"),
        ("a.yaml", b"a: !!python/name:math.pi", "not valid YAML"),
        ("a.yaml", b"a: &a [*a]", "nests"),
        ("a.yaml", laughs(20), "at most"),
        ("a.yaml", b"#" * 2**21, "save it as JSON"),
        ("a.json", b'{"seed": 1, "seed": 2}', "twice"),
        ("a.json", b'{\n"seed": 1,}', "line 2"),
        ("a.toml", b"seed = ", "not valid TOML"),
        ("a.toml", b"a = " + b"[" * 5000, "nests"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_the_reason(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(rarecast.InvalidJob, match=message):
        rarecast.load_job(tmp_path / name)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.text("ab1e.:-?,[]{}&*!|>'\"%#<= \n", max_size=20))
def test_no_yaml_gives_any_other_error(text):
    with pytest.raises(rarecast.InvalidJob):
        rarecast.Job.model_validate(read_yaml(text))


def test_a_setting_changes_one_field_alone():
    shared = {"type": "normal"}
    data = {"model": {"X": shared, "Y": shared, "w": [1, 2]}, "method": "splitting", "seed": 1}
    for setting in ("model.X.sd=2", "model.w[1]=5", "method.keep=0.6", "stop.samples=1e6", "seed="):
        data = overridden(data, setting)
    assert data == {
        "model": {"X": {"type": "normal", "sd": 2}, "Y": {"type": "normal"}, "w": [1, 5]},
        "method": {"type": "splitting", "keep": 0.6},
        "stop": {"samples": 1e6},
    }


@pytest.mark.parametrize("setting", ["seed", "=1", "seed.x=1", "w.2=1", "seed=[1"])
def test_a_bad_setting_is_refused(setting):
    with pytest.raises(rarecast.InvalidJob, match="--set"):
        overridden({"seed": 1, "w": [1, 2]}, setting)
