import json

import pytest
import yaml
from file_pictures import refusal
from hypothesis import given, settings
from hypothesis import strategies as st

from imrestore.core.errors import InputError
from imrestore.io.files.configs import parse_value, read_config
from imrestore.io.files.limits import Limits

TEXT = "solver:\n  name: tv\n  weight: 1e-4\nsteps:\n  - mask: Café.png\n    grow: 2\n"
DATA = {"solver": {"name": "tv", "weight": 1e-4}, "steps": [{"mask": "Café.png", "grow": 2}]}
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("configs") / "config.yaml"

    def load(content, **limits):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_config(path, Limits(**limits))

    return load


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(e)
            for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("  ", "\t"),
        TEXT.replace(": ", ":\t"),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}"),
        TEXT.replace("tv", "\u201ctv\u201d"),
        "# réglages\n".encode("cp1252") + TEXT.encode(),
        f"---\n{TEXT}---\n",
        json.dumps(DATA, indent="\t"),
    ],
)
def test_a_config_is_the_same_however_it_was_saved(load, content):
    assert load(content) == DATA


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("8e-3", 0.008), ("1E3", 1000.0), ("-.5", -0.5), ("010", 10), ("1_000", 1000)],
        *[("'12'", "12"), ("!!str 12", "12"), ("1:30", "1:30"), ("2020-01-02", "2020-01-02")],
        *[("yes", True), ("null", None), ("[1, 2e0]", [1, 2.0]), ("#ff0000", "#ff0000")],
        ("motion:9,30", "motion:9,30"),
    ],
)
def test_values_mean_what_people_expect(text, value):
    assert (parse_value(text), type(parse_value(text))) == (value, type(value))


def test_keys_stay_text_in_their_own_case_and_merges_work(load):
    config = load("a: &shared {x: 1, y: 2}\nIcons/*.PNG: {<<: *shared, y: 3}\nno: 1\n5: 2")
    assert config == {"a": {"x": 1, "y": 2}, "Icons/*.PNG": {"x": 1, "y": 3}, "no": 1, "5": 2}
    assert load("# nothing\n") == {}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' appears twice"),
        ("a:\n  b: 1\n\tc: 2", "line 3: indented by both tabs and spaces"),
        ("a: 1\nb: [1, 2\nc: 3", "line 3: not valid YAML"),
        ("a: 1\nb: café".encode("cp1252"), "line 2: 'caf\ufffd' is not in UTF-8"),
        ("a: !!python/name:os.getcwd", "line 1: the tag !!python/name"),
        ("a: 1\n---\nb: 2", "line 3: a second document"),
        ("a: 1\nb: \x01", "line 2: holds a control character"),
        ("sigma:3", "not a mapping"),
        ("a: " + "[" * 5000, "--limit config-depth"),
        ("a: &a [*a]", "--limit config-depth"),
        ("#" * 1_000_001, "--limit config-bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_config_names_the_line_and_the_cause(load, content, cause):
    assert cause in refusal(load, content)


def test_alias_expansion_is_limited_and_the_limit_can_be_raised(load):
    def doubling(levels):
        return "k0: &k0 [1]\n" + "".join(
            f"k{n + 1}: &k{n + 1} [*k{n}, *k{n}]\n" for n in range(levels)
        )

    assert "--limit config-values" in refusal(load, doubling(28))
    assert "--limit config-values" in refusal(load, doubling(5), config_values=100)
    assert len(load(doubling(5), config_values=1000)) == 6


words = st.text("abcXY-_ /*.é:#", min_size=1, max_size=6)
scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | words


@seeded
@given(st.dictionaries(words, st.recursive(scalars, st.lists, max_leaves=5), max_size=4))
def test_whatever_yaml_writes_is_read_back(load, data):
    assert load(yaml.safe_dump(data, allow_unicode=True)) == data


@seeded
@given(st.text("a1: \n\t-[]{}&*!|>'\"#,?<%.", max_size=20))
def test_any_text_is_a_mapping_or_one_line(load, text):
    try:
        outcome = load(text)
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, dict) or "\n" not in outcome
