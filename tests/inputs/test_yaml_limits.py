import pytest

from greenup import GreenupError
from greenup.runs.study import load_study

BASE = "output: out\nsource: {product: MCD43A4, path: .}\n"


def multiplied(template):
    lines = [f"a{k}: &a{k} {template.format(', '.join([f'*a{k - 1}'] * 9))}" for k in range(1, 9)]
    return "a0: &a0 {x: 1}\n" + "\n".join(lines) + "\ntitle: *a8"


BEYOND = {
    "aliases of aliases": (multiplied("[{}]"), r"line 8: it has over 100,000 values"),
    "merges of merges": (multiplied("{{<<: [{}]}}"), r"line 8: it has over 100,000 values"),
    "deep brackets": ("title: " + "[" * 5000 + "]" * 5000, "line 3: it is nested over 20"),
    "deep keys": ("".join(" " * k + "a:\n" for k in range(900)), "line 22: it is nested over 20"),
    "deep through aliases": (
        "a0: &a0 x\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(2000)),
        "line 22: it is nested over 20",
    ),
    "an alias of itself": ("title: &a [*a]", "line 3: it is nested"),
    "too long": ("#" * (3 << 20), "over the limit of 2 MiB"),
    "a long wrong value": ("title: [" + "abc, " * 2000 + "]", r"title is \['abc'"),
}


@pytest.mark.parametrize("kind", BEYOND)
def test_a_study_beyond_the_limits_gets_a_short_refusal(tmp_path, kind):
    text, message = BEYOND[kind]
    (path := tmp_path / "study.yaml").write_text(BASE + text)
    with pytest.raises(GreenupError, match=message) as refusal:
        load_study(path)
    assert len(str(refusal.value)) < len(str(path)) + 200


def test_ordinary_aliases_work(tmp_path):
    (path := tmp_path / "study.yaml").write_text(
        BASE + "phenology: {start: &level 0.3, end: *level}"
    )
    assert load_study(path).phenology.end == 0.3
