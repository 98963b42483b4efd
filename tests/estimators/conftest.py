import pytest

from bamlearn._inference.consensus import fit


@pytest.fixture
def no_refits(monkeypatch):
    """Spare a consensus fit its refits, which take most of its time and only measure stability."""
    monkeypatch.setattr(fit, "new_refits", lambda *_: [])
