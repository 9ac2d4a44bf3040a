import pickle
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import optiq

PAPER = [[100, 30, 0], [15, 0, 20], [0, 10, 0]]


@pytest.mark.parametrize("form", [list, np.array, np.float32, pd.DataFrame])
def test_the_papers_example(form):
    found = optiq.schedule(form(PAPER), delay=10)
    assert found.configurations == [(100, [(0, 0), (1, 2), (2, 1)]), (30, [(0, 1), (1, 0)])]
    assert (found.length, found.lower_bound, found.proved_optimal) == (150, 150, True)


def test_a_file_and_the_commands_options():
    Path("-bytes.csv").write_text("0,6400\n65,0\n")
    found = optiq.schedule("-bytes.csv", 10, "solstice", scale="1/64", window=50)
    assert (found.algorithm, found.length) == ("solstice", 50)
    assert found.unserved == sum(cells for _, _, cells in found.unserved_demand) >= 60


def test_large_entries_stay_exact():
    assert optiq.schedule(np.array([[10**15 - 1]]), 0).length == 10**15 - 1


def test_it_draws_itself_also_after_pickling():
    found = optiq.schedule(PAPER, 10)
    copy = pickle.loads(pickle.dumps(found))
    assert copy == found
    assert "150" in "".join(ElementTree.fromstring(copy._repr_svg_()).itertext())


@pytest.mark.parametrize(
    ("matrix", "options", "words"),
    [
        ([], {}, r"shape is \(0,\)"),
        ([[0, 1, 5], [1, 0, 7]], {}, r"shape is \(2, 3\)"),
        ([[1, 2], [3]], {}, "all of one length"),
        ([["a"]], {}, "rows of numbers"),
        ([[0, 1], [-1, 0]], {}, r"matrix\[1, 0\] is -1"),
        ([[0, np.nan], [1, 0]], {}, r"matrix\[0, 1\] is nan"),
        ([[1e30]], {}, "limit of 1e15 cells"),
        (None, {}, "matrix cannot be None"),
        ("absent.csv", {}, "cannot read absent.csv"),
        (PAPER, {"algorithm": "gredy"}, "similar value exists: 'greedy'"),
        (PAPER, {"time_limit": -1}, "for 'time_limit'"),
    ],
)
def test_bad_input(matrix, options, words):
    with pytest.raises(optiq.InputError, match=words):
        optiq.schedule(matrix, 10, **options)
