# SPDX-License-Identifier: GPL-3.0-or-later
"""Model files, and dt.Likelihood on our own and on other programs' models."""

import contextlib
import json

import numpy as np
import onnx
import pytest
from fuzzing import fuzzed
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.io import model_file
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_softmax

WEIGHT, BIAS = np.random.default_rng(0).normal(size=(2, 5)), np.arange(5) / 5
SAMPLES = np.random.default_rng(1).normal(size=(2500, 2)).view(complex)[:, 0]
EXPECTED = -log_softmax(SAMPLES[:, None].view(float) @ WEIGHT + BIAS, axis=1)


def with_note(data, key, text):
    proto = onnx.load_model_from_string(data)
    next(entry for entry in proto.metadata_props if entry.key == f"deeptrellis.{key}").value = text
    return proto.SerializeToString()


@pytest.mark.parametrize("last", ["Identity", "Softmax", "LogSoftmax"])
@pytest.mark.parametrize("batch, dtype", [("n", np.float32), (1, np.float32), (48, np.float64)])
def test_other_programs_models(foreign, last, batch, dtype):
    likelihood = dt.Likelihood(foreign(WEIGHT, BIAS, last, batch, dtype))
    assert (likelihood.features, likelihood.classes) == (2, 5)
    np.testing.assert_allclose(likelihood.costs(SAMPLES), EXPECTED, atol=1e-4)
    assert likelihood.costs(SAMPLES[:0]).shape == (0, 5)


def test_a_label_prior_is_divided_out(foreign):
    costs = dt.Likelihood(foreign(WEIGHT, BIAS), label_prior=[6, 1, 1, 1, 1]).costs(SAMPLES)
    np.testing.assert_allclose(costs, EXPECTED + np.log([0.6, 0.1, 0.1, 0.1, 0.1]), atol=1e-4)


def test_unclear_outputs_must_be_stated(foreign):
    with pytest.raises(ValueError, match="state its output"):
        dt.Likelihood(foreign(WEIGHT, BIAS, "Abs"))
    costs = dt.Likelihood(foreign(WEIGHT, BIAS, "Abs"), output="costs").costs([0j])
    np.testing.assert_allclose(costs[0], BIAS, atol=1e-6)
    with pytest.raises(ValueError, match="negative"):
        dt.Likelihood(foreign(WEIGHT, BIAS), output="probabilities")
    with pytest.raises(ValueError, match="mixes the rows"):
        dt.Likelihood(foreign(WEIGHT, BIAS, "Softmax", axis=0))
    with pytest.raises(ValueError, match="damaged"):
        dt.Likelihood(foreign(WEIGHT * np.nan, BIAS))


@pytest.mark.parametrize("features", [1, 2])
@pytest.mark.parametrize("gain, offset", [(1, 0), (1e4, 0), (0.2, 2048)])
def test_the_table_holds_in_heavy_tails_and_at_any_level(foreign, features, gain, offset):
    weight = WEIGHT[:features] * gain
    data = foreign(weight, BIAS - offset * weight.sum(axis=0), dtype=np.float64)
    samples = np.random.default_rng(2).standard_cauchy((20_000, features)) / gain + offset
    exact, tabulated = (dt.Likelihood(data, tabulate=choice).costs(samples) for choice in (False, True))
    assert (np.abs(tabulated - exact) < 0.1 + 0.02 * exact).all()


@pytest.mark.parametrize("tabulate", [False, True])
def test_wild_samples_give_bounded_costs_or_erasures(model, tabulate):
    costs = dt.Likelihood(model, tabulate=tabulate).costs([np.nan, np.inf, -3e38, 1e4, 0.3])
    assert not costs[:2].any() and np.abs(costs).max() < 2e4
    assert costs[3].argmin() == 15
    np.testing.assert_allclose(costs[4], model.costs([0.3])[0], atol=0.01)


def test_samples_of_the_wrong_kind_are_refused(model):
    with pytest.raises(ValueError, match="trained on real"):
        dt.Likelihood(model).costs(SAMPLES)
    with pytest.raises(ValueError, match="takes 1 real values"):
        dt.Likelihood(model).costs(np.zeros((4, 3)))


def test_files_pass_the_onnx_checker_and_describe_themselves(model):
    onnx.checker.check_model(model.to_bytes(), full_check=True)
    file = model_file.read_model(model.to_bytes())
    assert (file.kind, file.shapes["classes"], file.recipe["pilots"]) == ("likelihood", 16, 3000)


def test_shipped_models_load_and_name_their_command():
    assert "viterbinet-demo" in model_file.shipped_models()
    for name in model_file.shipped_models():
        assert model_file.read_model(name).command.startswith("deeptrellis train ")
    with pytest.raises(ValueError, match="viterbinet-demo"):
        model_file.read_model("viterbinet-deme")


def test_weights_can_be_replaced():
    file = model_file.make_model(
        model_file.weights_graph({"w": np.ones(3)}), kind="k", shapes={}, recipe={"a": 1}
    )
    changed = file.with_weights({"w": np.arange(3)})
    assert list(changed.session().run(None, {})[0]) == [0, 1, 2] and changed.recipe == {"a": 1}
    with pytest.raises(ValueError, match="no weight 'w' of shape"):
        file.with_weights({"w": np.ones(4)})


def test_unusable_files_are_refused(model, tmp_path):
    data = model.to_bytes()
    with (tmp_path / "huge.onnx").open("wb") as file:
        file.truncate(1 << 34)
    for source, cause in [
        (b"", "not an ONNX model"),
        (data[: len(data) // 2], "cut short"),
        (tmp_path / "huge.onnx", "over the limit"),
        (tmp_path, "not a regular file"),
        (with_note(data, "version", "3"), "model format 3"),
        (with_note(data, "kind", '"fbnet"'), "'fbnet' model"),
        (with_note(data, "shapes", "[" * 100_000), "corrupt"),
        (with_note(data, "shapes", '{"features": 1, "classes": 8}'), "shapes that its metadata states"),
    ]:
        with pytest.raises(ValueError, match=cause):
            dt.Likelihood(source)


def split_in_two(data, path, nested=False):
    proto = onnx.load_model_from_string(data)
    if nested:
        constant = onnx.helper.make_node("Constant", [], ["b"], value=proto.graph.initializer.pop())
        proto.graph.node.insert(0, constant)
    options = {"location": "m.data", "size_threshold": 0, "convert_attribute": True}
    onnx.save(proto, path, save_as_external_data=True, **options)


@pytest.mark.parametrize("nested", [False, True])
def test_weights_beside_the_model_are_read(foreign, tmp_path, nested):
    split_in_two(foreign(WEIGHT, BIAS), tmp_path / "m.onnx", nested)
    np.testing.assert_allclose(dt.Likelihood(tmp_path / "m.onnx").costs(SAMPLES), EXPECTED, atol=1e-4)
    with pytest.raises(ValueError, match="not its bytes"):
        dt.Likelihood((tmp_path / "m.onnx").read_bytes())
    dt.Likelihood(tmp_path / "m.onnx").save(tmp_path / "one.onnx")
    (tmp_path / "m.data").unlink()
    np.testing.assert_allclose(dt.Likelihood(tmp_path / "one.onnx").costs(SAMPLES), EXPECTED, atol=1e-4)


@pytest.mark.parametrize(
    "entries, cause",
    [
        ({"location": "../m.data"}, "own folder"),
        ({"location": "{tmp}/m.data"}, "own folder"),
        ({"location": "link.data"}, "own folder"),
        ({"location": ".."}, "own folder"),
        ({"location": "m.data"}, "missing"),
        ({"location": "huge.data"}, "over the limit"),
        ({"location": "huge.data", "offset": "-1"}, "cut short"),
        ({"location": "huge.data", "length": str(1 << 40)}, "cut short"),
    ],
)
def test_weights_elsewhere_or_too_large_are_refused(foreign, tmp_path, entries, cause):
    split_in_two(foreign(WEIGHT, BIAS), tmp_path / "m.onnx")
    proto, folder = onnx.load(tmp_path / "m.onnx", load_external_data=False), tmp_path / "models"
    folder.mkdir()
    (folder / "link.data").symlink_to(tmp_path / "m.data")
    with (folder / "huge.data").open("wb") as file:
        file.truncate(1 << 30)
    for tensor in proto.graph.initializer:
        del tensor.external_data[:]
        for key, value in entries.items():
            tensor.external_data.add(key=key, value=value.format(tmp=tmp_path))
    (folder / "m.onnx").write_bytes(proto.SerializeToString())
    with pytest.raises(ValueError, match=cause):
        dt.Likelihood(folder / "m.onnx")


@pytest.mark.parametrize("stored_as", ["m.data", "0f3a"])
def test_a_linked_model_with_linked_weights(foreign, tmp_path, stored_as):
    split_in_two(foreign(WEIGHT, BIAS), tmp_path / "m.onnx")
    (tmp_path / "links").mkdir()
    (tmp_path / "links/m.onnx").symlink_to(tmp_path / "m.onnx")
    (tmp_path / "links/m.data").symlink_to((tmp_path / "m.data").rename(tmp_path / stored_as))
    np.testing.assert_allclose(dt.Likelihood(tmp_path / "links/m.onnx").costs(SAMPLES), EXPECTED, atol=1e-4)


def test_a_failed_write_leaves_the_old_file(model, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "m.onnx").write_bytes(b"old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(OSError, match="No space"):
        model.save(tmp_path / "m.onnx")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def loads_or_is_refused(data):
    for load in (dt.Likelihood, dt.learn.LikelihoodModel.load):
        try:
            loaded = load(data)
        except ValueError:
            continue
        with contextlib.suppress(ValueError):  # The damage may have changed the samples that it takes.
            assert np.isfinite(loaded.costs(np.linspace(-3, 3, 8))).all()


@fuzzed(200)
@given(st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), min_size=1, max_size=3))
def test_damaged_bytes(model, changes):
    data = bytearray(model.to_bytes())
    for place, value in changes:
        data[place % len(data)] = value
    loads_or_is_refused(bytes(data))


_KEYS = st.sampled_from(
    ["features", "classes", "complex", "centre", "scale", "activations", "held_out", "name"]
)
_JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(_KEYS, inner, max_size=2),
    max_leaves=4,
)


@fuzzed(100)
@given(st.sampled_from(["shapes", "recipe"]), _KEYS, _JSON)
def test_damaged_metadata(model, note, key, value):
    data = model.to_bytes()
    loads_or_is_refused(
        with_note(data, note, json.dumps(getattr(model_file.read_model(data), note) | {key: value}))
    )
