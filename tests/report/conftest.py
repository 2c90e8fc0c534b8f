import io
import itertools
import xml.etree.ElementTree as ElementTree

import pandapower
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from rich.console import Console

import eedopf
from eedopf.report.style import render, styled
from eedopf.report.summary import print_summary

AWKWARD = ["<b>", "$x_", "$a$", "[red]", "=1+1"]


@pytest.fixture(scope="session")
def awkward_names():
    return AWKWARD


@pytest.fixture(scope="session")
def awkward_units():
    costs = {"cost_c1": [10, 11, 12, 13, 14], "cost_c2": 0.02, "nox_c1": 0.5}
    limits = {"p_min_mw": 10, "p_max_mw": 100, "zones": ["40-55", "", "", "", ""]}
    return pd.DataFrame({"name": AWKWARD} | costs | limits)


@pytest.fixture(scope="session")
def ac_result():
    return eedopf.solve(eedopf.load_study("ieee30-opf"), "mipso", evaluations=1500, polish=False)


@pytest.fixture
def substation_net():
    """No costs or limits; sparse numbers, a trafo3w, couplers, an open line, and bus 900 cut off."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 7, [110, 110, 20, 10, 20, 20, 20], index=[50, 7, 31, 4, 12, 13, 900])
    pandapower.create_ext_grid(net, 50, 1.02)
    pandapower.create_transformer3w(net, 7, 31, 4, "63/25/38 MVA 110/20/10 kV")
    pandapower.create_lines(net, [31, 31, 12, 13], [12, 12, 13, 900], 2, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pandapower.create_switches(net, [50, 31, 13], [7, 13, 3], ["b", "b", "l"], [True, False, False])
    pandapower.create_loads(net, [4, 13, 900], [20, 8, 1], [5, 2, 0])
    return net


@pytest.fixture
def svg_texts():
    def read(figure):
        root = ElementTree.fromstring(render(figure, "svg"))
        return ["".join(node.itertext()).strip() for node in root.iterfind(".//{*}text")]

    return read


@pytest.fixture
def assert_legible(monkeypatch):
    """No text that is drawn covers another, or leaves the figure."""
    drawn, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            # The box has room for descenders, which numbers do not use.
            drawn[text] = text.get_window_extent(renderer).padded(-1.2)

    def check(figure):
        drawn.clear()
        with styled(), monkeypatch.context() as patch:
            patch.setattr(Text, "draw", record)
            FigureCanvasAgg(figure).draw()
        assert len(drawn) > 5
        for text, box in drawn.items():
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
        for (one, box), (other, other_box) in itertools.combinations(drawn.items(), 2):
            assert not box.overlaps(other_box), (one, other)

    return check


@pytest.fixture
def summary_of():
    """What `eedopf run` prints: into a pipe, or on a terminal of so many columns."""

    def printed(result, width=None):
        console = Console(
            file=io.StringIO(), width=width or 120, force_terminal=bool(width), color_system=None
        )
        print_summary(console, result)
        return console.file.getvalue()

    return printed
