import json
import os
import zipfile

import numpy as np
import pytest
from textbook import fixed_model, make_config, taught

from safe_cbf_ros import Learner, Posterior
from safe_cbf_ros.errors import ModelError

SYSTEM = {"angles": ["a"], "known": {"a": "b"}, "prior": {"b": "u - sin(a)"}}
MODEL = fixed_model(np.eye(2), np.eye(2), [1.0, 2.0], budget=16)
CONFIG = make_config("ab", "u", system=SYSTEM, model=MODEL)
PROBE = [0.3, -0.2], [0.5]


def samples(count, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.normal(size=(count, size)) for size in (2, 1, 2)]


@pytest.fixture
def posterior():
    return taught(CONFIG, *samples(40)).posterior()


@pytest.fixture
def path(posterior, tmp_path):
    posterior.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, **changes):
    with np.load(path, allow_pickle=False) as archive:
        contents = dict(archive)
    header = json.loads(contents["header"].tobytes()) | changes.pop("header", {})
    contents["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    np.savez(
        path, **(contents | {name: change(contents[name]) for name, change in changes.items()})
    )


def test_a_file_and_a_message_give_the_same_model_back(posterior, path):
    for copy in (Posterior.load(path), Posterior.from_wire(*posterior.to_wire(), CONFIG)):
        np.testing.assert_equal(copy.predict(*PROBE), posterior.predict(*PROBE))
        assert copy.samples == 40
    assert os.listdir(path.parent) == ["model.npz"]


def test_a_model_without_data_can_be_saved(tmp_path):
    Posterior.prior(CONFIG).save(tmp_path / "prior")
    assert Posterior.load(tmp_path / "prior", CONFIG).predict(*PROBE)[1][1, 1] == pytest.approx(
        1.25
    )


def test_learning_goes_on_from_a_saved_model_as_if_uninterrupted(tmp_path):
    data = samples(14)
    taught(CONFIG, *(part[:9] for part in data)).posterior().save(tmp_path / "m")
    resumed = Learner(CONFIG, Posterior.load(tmp_path / "m"))
    for sample in zip(*(part[9:] for part in data)):
        resumed.add(*sample)
    expected = taught(CONFIG, *data).posterior()
    assert resumed.posterior().samples == 14
    for found, wanted in zip(resumed.posterior().predict(*PROBE), expected.predict(*PROBE)):
        np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_a_failed_save_leaves_the_last_good_file(posterior, path, monkeypatch):
    before = path.read_bytes()

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ModelError, match="No space left"):
        Posterior.prior(CONFIG).save(path)
    assert path.read_bytes() == before and os.listdir(path.parent) == ["model.npz"]


@pytest.mark.parametrize(
    ("other", "key"),
    [
        (make_config("ac", "u"), "states"),
        (make_config("ab", "v"), "controls"),
        (make_config("ab", "u", system=SYSTEM | {"angles": []}), "angles"),
        (make_config("ab", "u", system=SYSTEM | {"prior": {"b": "u"}}), "prior"),
    ],
)
def test_a_model_of_another_system_is_refused_by_name(path, other, key):
    with pytest.raises(ModelError, match=rf"model\.npz.*another system.*system\.{key}"):
        Posterior.load(path, other)


def test_other_limits_and_another_spelling_are_the_same_system(path):
    same = make_config("ab", "u", limit=3.0, system=SYSTEM | {"prior": {"b": "-sin(a)+u"}})
    assert Posterior.load(path, same).samples == 40


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"header": {"version": 4}}, "format version 4"),
        ({"header": {"version": "a\nb"}}, r"format version 'a.nb'"),
        ({"header": {"caution": "\ud800"}}, "caution"),
        ({"A": lambda a: a * 1e-320}, "A is singular"),
        ({"header": {"kernel": [9]}}, "kernel is unknown"),
        ({"header": {"samples": "many"}}, "samples"),
        ({"header": {"system": '{"states": 3}'}}, "system cannot be read"),
        ({"alpha": lambda a: a[:, 1:]}, "alpha has the wrong shape"),
        ({"U": lambda a: a * 1e200}, "U is not finite, or huge"),
        ({"header": {"noise_std": 1e308}}, "noise_std is out of range"),
        ({"W": lambda a: a * 1e-308}, "W is singular"),
        ({"W": lambda a: a.T}, "not triangular"),
        ({"B": lambda a: -a}, "B is no covariance"),
        ({"X": lambda a: a * np.nan}, "X is not finite"),
        ({"X": lambda a: np.array([print], dtype=object)}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(path, changes, cause):
    rewrite(path, **changes)
    with pytest.raises(ModelError, match=cause):
        Posterior.load(path)


def test_an_archive_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("safe_cbf_ros.gp.model_file.MAX_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "big", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("header.npy", bytes(2**21))
    with pytest.raises(ModelError, match="at most 1 MiB"):
        Posterior.load(tmp_path / "big")


def test_no_cut_or_flipped_byte_gives_a_different_model(posterior, path):
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for position in rng.integers(len(whole), size=300):
        flipped = bytearray(whole)
        flipped[position] ^= 1 << rng.integers(8)
        for content in (whole[:position], flipped):
            path.write_bytes(content)
            try:
                found = Posterior.load(path).predict(*PROBE)
            except ModelError:
                refused += 1
            else:
                np.testing.assert_equal(found, posterior.predict(*PROBE))
    assert refused > 500


def test_a_damaged_message_is_refused(posterior):
    header, data = posterior.to_wire()
    for message in ((header, data[:-1]), (header, data * 1.001), (header[:-1], data), ("", [])):
        with pytest.raises(ModelError, match="damaged"):
            Posterior.from_wire(*message, CONFIG)


@pytest.mark.parametrize("key", ["angles", "known", "prior"])
def test_a_system_that_lacks_a_key_is_refused(posterior, path, key):
    system = {name: value for name, value in json.loads(posterior.system).items() if name != key}
    rewrite(path, header={"system": json.dumps(system)})
    with pytest.raises(ModelError, match="system cannot be read"):
        Posterior.load(path, CONFIG)


@pytest.mark.parametrize("shape", [["a", 10**15], [[0], 10**15], [-1], [1] * 99])
def test_a_false_shape_in_a_message_allocates_nothing(posterior, shape):
    text, data = posterior.to_wire()
    header = json.loads(text)
    header["shapes"][0] = shape
    with pytest.raises(ModelError, match="weights has no shape"):
        Posterior.from_wire(json.dumps(header), data, CONFIG)
