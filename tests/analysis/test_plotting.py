import pytest

from valvebench.analysis.plotting import MOST_LINES, legend, panels


@pytest.mark.parametrize("label", ["short", "a long name that wraps " * 4])
def test_a_full_legend_is_inside_its_figure(label):
    figure, _ = panels(2)
    legend(figure, [label] * MOST_LINES)
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.y0 < box.y1 <= figure.bbox.height
