import numpy as np
import pytest

from valvebench.analysis.sections.figures import mark_sizes
from valvebench.pages.plotting import MOST_LINES, legend, line_style, panels


@pytest.mark.parametrize("label", ["short", "a long name that wraps " * 4])
def test_a_full_legend_is_inside_its_figure(label):
    figure, _ = panels(2)
    legend(figure, [label] * MOST_LINES)
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.y0 < box.y1 <= figure.bbox.height


def test_a_solid_line_never_covers_a_broken_one():
    styles = [line_style(index) for index in range(MOST_LINES)]
    solid = [each["zorder"] for each in styles if each["linestyle"] == "-"]
    assert max(solid) < min(each["zorder"] for each in styles if each["linestyle"] != "-")


def test_only_a_covered_mark_grows():
    sizes = mark_sizes(np.array([5.25, 1, 5.27, 5.26, 5.26]), np.array([0, 0, 0, 0, 30]))
    assert sizes.tolist() == [16, 8, 12, 8, 8]
