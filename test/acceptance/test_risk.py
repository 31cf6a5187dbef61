"""A small run of the risk benchmark."""

import pytest
from risk import SCENES, outcomes


@pytest.mark.parametrize("kind", SCENES)
def test_the_stop_in_hand_keeps_drawn_plants_safe_and_uses_the_room(kind):
    reported, margin = outcomes(kind(0.9), plants=30, approaches=3, seed=1).T
    assert len(margin) == 30 and reported.max() <= 0.1
    assert (margin < 0.0).sum() <= 1 and margin.min() < 0.5
