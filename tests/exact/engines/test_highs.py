import os
import signal
import threading

import highspy
import numpy as np
import pytest

from bamlearn._core.budget import Budget
from bamlearn._exact.engines import highs
from bamlearn._exact.engines.highs import minimise

TRIANGLE = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]])


def market_split():
    """A small program that branch and bound would need days for."""
    rows = np.random.default_rng(0).integers(0, 100, (7, 60))
    half = rows.sum(axis=1) // 2
    return np.ones(60), np.vstack([rows, -rows]), np.concatenate([half, -half]), 1


def once_it_runs(monkeypatch, action):
    solver, actions = highs.silent_highs(), [action]
    solver.cbMipInterrupt.subscribe(lambda _: actions and actions.pop()())
    monkeypatch.setattr(highs, "silent_highs", lambda: solver)
    return solver


def test_a_cover_is_found_and_proven_in_silence(capfd):
    answer = minimise(np.array([3, 1, 2]), TRIANGLE, np.ones(3), 1, Budget(), 100)
    assert answer.values.tolist() == [0, 1, 1] and answer.bound == 3 and answer.proven
    assert minimise(np.ones(3), TRIANGLE, np.full(3, 3), 1, Budget(), 100) == (None, np.inf, True)
    assert capfd.readouterr() == ("", "")


def test_a_node_limit_proves_nothing():
    assert not minimise(*market_split(), Budget(), 1).proven


def test_cancelling_stops_the_solver(monkeypatch):
    budget, before = Budget(), threading.enumerate()
    solver = once_it_runs(monkeypatch, budget.cancel)
    assert not minimise(*market_split(), budget, 2**30).proven
    assert solver.getModelStatus() == highspy.HighsModelStatus.kInterrupt
    assert set(threading.enumerate()) <= set(before)


def test_a_keyboard_interrupt_stops_the_solver(monkeypatch):
    before = threading.enumerate()
    once_it_runs(monkeypatch, lambda: os.kill(os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        minimise(*market_split(), Budget(), 2**30)
    signal.signal(signal.SIGINT, previous)
    assert set(threading.enumerate()) <= set(before)
