import sys

import pytest

from bamlearn import ConsensusAttributeModel


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_without_its_library_says_what_to_install(library, monkeypatch):
    model = ConsensusAttributeModel(0).fit([["tea", "milk"], ["tea", "soda"]])
    board = model.leaderboard()
    monkeypatch.setitem(sys.modules, library, None)
    for make in (model.has_frame, model.cares_frame, board.to_frame):
        with pytest.raises(ImportError, match=f"pip install {library}"):
            make(library)
