import io
import sys
import threading

import pytest

from bamlearn._core import progress
from bamlearn._core.budget import Budget


class Screen(io.StringIO):
    """Standard error that tells when it has shown two heartbeats."""

    def __init__(self, is_terminal):
        super().__init__()
        self.isatty, self.has_moved = lambda: is_terminal, threading.Event()

    def flush(self):
        if self.getvalue().count("working") >= 2:
            self.has_moved.set()


def shown_by_a_silent_step(monkeypatch, is_terminal, verbose=1, patience=30):
    screen, budget = Screen(is_terminal), Budget.start(100, verbose=verbose)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", screen)
    before = threading.enumerate()
    with budget.catching_ctrl_c():
        budget.say("a long step")
        screen.has_moved.wait(patience)
    assert set(threading.enumerate()) <= set(before)
    return screen.getvalue()


def test_a_log_gets_a_line_for_each_silence(monkeypatch):
    first, *beats = shown_by_a_silent_step(monkeypatch, False).split("\n")[:-1]
    assert first.endswith("] a long step") and len(beats) >= 2
    assert all(beat.endswith(" s left: a long step") for beat in beats)


def test_a_terminal_gets_one_line_that_moves_and_is_wiped_at_the_end(monkeypatch):
    shown = shown_by_a_silent_step(monkeypatch, True)
    *_, last, wipe, rest = shown.split("\r")
    assert shown.count("\n") == 1 and "working" in last
    assert (wipe, rest) == (" " * len(last), "")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_nothing_is_shown_unless_asked_for(monkeypatch, is_terminal):
    assert not shown_by_a_silent_step(monkeypatch, is_terminal, verbose=0, patience=0.05)
