"""Whatever is done to a model file, it opens as a working model or raises ModelFileError."""

import io
import json
import pickle
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from densreg import ModelFileError, load
from tests.samples import file_bytes, small, smooth
from tests.support import FIXTURES

FILES = st.sampled_from(sorted(FIXTURES.glob("*.densreg")))
SETTINGS = settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])


def with_member(content, name, change):
    """A model file with one member changed."""
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(changed, "w") as new:
        for member in old.namelist():
            new.writestr(
                member, change(old.read(member)) if member.endswith(name) else old.read(member)
            )
    return changed.getvalue()


def npy(array):
    np.save(content := io.BytesIO(), array, allow_pickle=True)
    return content.getvalue()


def answers(path, original):
    inputs = json.loads(original.with_suffix(".json").read_text())["inputs"]
    dist = load(path).predict_dist(pd.DataFrame(inputs).to_numpy())
    return np.stack([dist.mean(), dist.quantile(0.9)])


def places(node):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])


@SETTINGS
@given(FILES, st.data())
def test_damaged_bytes_are_noticed_or_harmless(tmp_path, original, data):
    content = original.read_bytes()
    start = data.draw(st.integers(0, len(content) - 1))
    stop = start + data.draw(st.sampled_from([0, 1, 4, len(content)]))
    (tmp_path / "model").write_bytes(
        content[:start] + data.draw(st.binary(max_size=4)) + content[stop:]
    )
    with suppress(ModelFileError):
        np.testing.assert_array_equal(
            answers(tmp_path / "model", original), answers(original, original)
        )


@SETTINGS
@given(FILES, st.data(), st.sampled_from([None, -1, 0, 10**12, 0.5, "text", [], [7], {}]))
def test_an_edited_setting_is_refused_or_leaves_a_model_that_answers(
    tmp_path, original, data, value
):
    def edited(text):
        manifest = json.loads(text)
        node, key = data.draw(st.sampled_from(list(places(manifest))))
        node[key] = value
        return json.dumps(manifest)

    (tmp_path / "model").write_bytes(with_member(original.read_bytes(), ".json", edited))
    with suppress(ModelFileError):
        assert np.isfinite(answers(tmp_path / "model", original)).all()


@SETTINGS
@given(FILES, st.data(), st.sampled_from(["shorter", "longer", "negated", "huge", "zero"]))
def test_an_edited_array_is_refused_or_leaves_a_model_that_answers(tmp_path, original, data, edit):
    def edited(content):
        array = np.load(io.BytesIO(content))
        changes = {"shorter": array[..., 1:], "longer": np.concatenate([array, array])}
        return npy(
            (changes | {"negated": -array, "huge": array + np.int64(10**9), "zero": 0 * array})[
                edit
            ]
        )

    with zipfile.ZipFile(original) as archive:
        member = data.draw(st.sampled_from(archive.namelist()[1:]))
    (tmp_path / "model").write_bytes(with_member(original.read_bytes(), member, edited))
    with suppress(ModelFileError), np.errstate(all="ignore"):
        assert np.isfinite(answers(tmp_path / "model", original)).all()


def test_a_file_that_would_unpack_to_far_more_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "model", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("model.json", "{}")
        archive.writestr("zeros.npy", bytes(2**26))
    with pytest.raises(ModelFileError, match="passes the limit"):
        load(tmp_path / "model")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda old: old[: len(old) // 2], "cut off"),
        (lambda old: b"", "not a densreg model"),
        (lambda old: pickle.dumps({}), "not a densreg model"),
        (lambda old: with_member(old, ".json", lambda _: b"{}"), "not a densreg model"),
        (
            lambda old: with_member(old, ".json", lambda j: j.replace(b'n": 3', b'n": 99', 1)),
            "newer",
        ),
        (lambda old: with_member(old, "counts.npy", lambda _: npy(np.ones(2))), "disagree"),
        (lambda old: with_member(old, "counts.npy", lambda _: npy(np.full(3, -1.0))), "NaN"),
        (lambda old: with_member(old, "counts.npy", lambda _: npy(np.full(3, np.nan))), "finite"),
        (lambda old: with_member(old, "counts.npy", lambda _: npy(np.array([{}]))), "plain array"),
    ],
)
def test_a_bad_file_gets_a_clear_error(spoil, cause, tmp_path):
    (tmp_path / "bad").write_bytes(spoil(file_bytes(small().fit(*smooth(40)), tmp_path)))
    with pytest.raises(ModelFileError, match=cause):
        load(tmp_path / "bad")
