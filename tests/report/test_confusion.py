from itertools import pairwise

import numpy as np
import pytest

from pdnet.tasks.classification import Classification

GAITS = ("normal", "antalgic", "stiff_legged", "lurch", "steppage", "trendelenburg")


def matrices(people):
    scoring = Classification(GAITS, ordered=False)
    rows = scoring.table(np.tile(np.eye(6), (2, 1))).assign(id=range(12), subject=people, target=GAITS * 2)
    return scoring.figures(rows)["Confusion matrices"]


@pytest.mark.parametrize(
    ("people", "titles"), [("abcdefabcdef", ["Per person", "Per recording"]), ("aaaaaabbbbbb", ["Per recording"])]
)
def test_people_get_a_matrix_only_if_each_has_one_label(people, titles):
    assert [axes.get_title() for axes in matrices(list(people)).axes] == titles


def test_long_class_names_do_not_overlap():
    figure = matrices(list("abcdefabcdef"))
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) == 6 and all(left.x1 < right.x0 for left, right in pairwise(boxes))
