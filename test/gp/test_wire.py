import json

import numpy as np
import pytest
from textbook import fixed_model, make_config

from safe_cbf_ros import Learner, Posterior
from safe_cbf_ros.errors import ModelError
from safe_cbf_ros.gp.model_format import DATA
from safe_cbf_ros.gp.wire import Base, OtherBaseError

CONFIG = make_config("ab", "u", model=fixed_model(np.eye(2), np.eye(2), [1.0, 2.0], budget=32))


def models(count, seed=0):
    rng, learner = np.random.default_rng(seed), Learner(CONFIG)
    for _ in range(count):
        learner.add(rng.normal(size=2), rng.normal(size=1), rng.normal(size=2))
        yield learner.posterior()


def test_updates_give_exactly_the_model_that_was_sent_even_after_lost_ones():
    sent = received = None
    wholes = updates = 0
    for index, model in enumerate(models(100)):
        whole = sent is None or not sent.leads(model.W)
        if not whole and index % 3 == 0:
            continue
        copy = Posterior.from_wire(*model.to_wire(None if whole else sent), CONFIG, received)
        for name in DATA:
            np.testing.assert_array_equal(getattr(copy, name), getattr(model, name))
        if whole:
            sent, received = Base.of(model.W), Base.of(copy.W)
        wholes, updates = wholes + whole, updates + (not whole)
    assert wholes > 10 and updates > 50


def test_an_update_leaves_out_the_triangle_of_its_base():
    *_, base, model = models(30)
    assert len(model.to_wire()[1]) - len(model.to_wire(Base.of(base.W))[1]) == 29 * 30 // 2


def test_an_update_is_never_applied_to_another_base():
    *_, older, base, model = models(30)
    *_, stranger = models(29, seed=1)
    for wrong in (None, Base.of(older.W), Base.of(stranger.W)):
        with pytest.raises(OtherBaseError):
            Posterior.from_wire(*model.to_wire(Base.of(base.W)), CONFIG, wrong)


def test_an_update_that_is_smaller_than_its_base_is_damaged():
    small, *_, large = list(models(30))[4:]
    header, data = small.to_wire()
    base = Base.of(large.W)
    forged = json.dumps(json.loads(header) | {"base": [30, base.crc32]})
    with pytest.raises(ModelError, match="wrong length"):
        Posterior.from_wire(forged, data, CONFIG, base)
