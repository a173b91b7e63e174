from dataclasses import replace

import numpy as np
import pytest

from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device
from chameleon_cli.plots.canvas import new_figure
from chameleon_cli.plots.chips import bias_figure, draw_bias_maps


def legend_of(device):
    legend = bias_figure(device).axes[0].get_legend()
    return [text.get_text() for text in legend.get_texts()] if legend else []


def test_a_coupler_is_marked_uncalibrated_only_where_others_have_errors():
    chip = load_device("paper-miami", Settings(), n=0)
    assert set(chip.couplers.values()) == {None} and legend_of(chip) == []
    one_calibrated = {**chip.couplers, next(iter(chip.couplers)): 0.003}
    assert legend_of(replace(chip, couplers=one_calibrated)) == ["uncalibrated coupler"]


def test_the_chips_of_one_picture_share_a_colour_scale():
    chips = [load_device(name, Settings(), n=0) for name in ("paper-miami", "paper-willow")]
    figure = new_figure(10, 5)
    panels = list(figure.subplots(1, 2))
    draw_bias_maps(panels, chips)
    strongest = max(
        abs(np.log2((pz + py) / (px + py))) for chip in chips for px, py, pz in chip.rates.values()
    )
    limits = [each.get_clim() for axes in panels for each in axes.collections if each.get_array() is not None]
    assert limits == [pytest.approx((-strongest, strongest))] * 2
    assert len(figure.axes) == 3  # the two chips, and one colour bar
