from itertools import pairwise

import pytest

from chameleon_cli.plots.canvas import log_scale, new_figure


@pytest.mark.parametrize("low", [9.7e-9, 1.05e-3, 2.1e-3, 4.9e-4, 0.03, 11_000])
@pytest.mark.parametrize("ratio", [1.04, 1.5, 2.8, 4.9, 5.1, 15, 99, 101, 1e9])
def test_a_log_axis_has_true_labels_that_do_not_collide(low, ratio):
    figure = new_figure(5, 3)
    axes = figure.subplots()
    log_scale(axes, "x")
    axes.set_xlim(low, low * ratio)
    figure.draw_without_rendering()
    labels = {label.get_position()[0]: label for label in axes.get_xticklabels(which="both")}
    ticks = sorted(tick for tick in labels if low <= tick <= low * ratio)
    assert len(ticks) >= 2
    assert [float(labels[tick].get_text()) for tick in ticks] == pytest.approx(ticks, rel=1e-5, abs=0)
    boxes = [labels[tick].get_window_extent() for tick in ticks]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
