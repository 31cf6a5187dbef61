"""An uncertain delay, against the same commands acting later on the true plant."""

from dataclasses import replace

import numpy as np
import pytest
from textbook import make_config

from safe_cbf_ros import Posterior
from safe_cbf_ros.safety.verify.condition.conditions import Conditions
from safe_cbf_ros.safety.verify.condition.moments import Problem
from safe_cbf_ros.safety.verify.condition.tube import MODEL_STD, initial_path_point

CONFIG = make_config(
    "pv", "u", system={"known": {"p": "v", "v": "u - 2*v"}}, barriers={"wall": {"h": "1 - p"}}
)
START, DELAY_STD = np.array([0.0, 0.5]), 0.002


def tube_after(in_flight):
    conditions = Conditions(CONFIG, CONFIG.constraints)
    model = replace(Posterior.prior(CONFIG), delay_std=DELAY_STD).regression
    problem = Problem(model, conditions.program, conditions.sampled)
    return initial_path_point(problem, START, np.array(in_flight), 0.01).tube


def true_state(pieces):
    p, v = START
    for seconds, u in pieces:
        excess = (v - u / 2) * (1 - np.exp(-2 * seconds))
        p, v = p + u / 2 * seconds + excess / 2, v - excess
    return np.array([p, v])


def test_the_tube_holds_where_a_longer_delay_takes_the_state():
    later = [[0.02, -3.0], [0.02, 8.0]]
    moved = true_state([[0.01 + DELAY_STD, 5.0], *later]) - true_state([[0.01, 5.0], *later])
    assert tube_after([[0.01, 5.0], *later])[:, -1] == pytest.approx(moved, rel=0.02)


def test_a_command_that_has_just_ended_counts_and_so_does_its_successor():
    tube = tube_after([[0.0, 1.0], [0.01, 9.0]])
    width = np.abs(tube[:, -1]) + tube[:, MODEL_STD]
    for pieces in ([[DELAY_STD, 1.0], [0.01, 9.0]], [[0.01 - DELAY_STD, 9.0]]):
        assert (np.abs(true_state(pieces) - true_state([[0.01, 9.0]])) <= 1.02 * width).all()
