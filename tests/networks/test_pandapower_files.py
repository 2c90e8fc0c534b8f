import json
import sys
import zipfile

import numpy as np
import openpyxl
import pandapower
import pandas as pd
import pytest
from pandapower.control import ConstControl

from eedopf.errors import EedopfWarning, InputError
from eedopf.io import pandapower_excel
from eedopf.io.blank_net import blank_net
from eedopf.io.networks import load_network
from eedopf.io.pandapower_files import net_from_json_text, net_to_json_text
from tests.networks.cases import published, varied_net


def assert_same_tables(net, expected, **tolerance):
    for name, table in expected.items():
        if isinstance(table, pd.DataFrame) and not name.startswith("_") and len(table):
            left, right = (t.astype(object).where(t.notna(), np.nan) for t in (net[name], table))
            pd.testing.assert_frame_equal(left, right, obj=name, **tolerance)
            assert net[name].dtypes.equals(table.dtypes), name


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    path = tmp_path_factory.mktemp("excel") / "net.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as writer:  # to_excel itself needs xlsxwriter
        for name, table in pandapower.io_utils.to_dict_of_dfs(
            varied_net(), include_empty_tables=False
        ).items():
            table.to_excel(writer, sheet_name=name)
    return path


def edited(workbook, path, sheet, column, value):
    book = openpyxl.load_workbook(workbook)
    book[sheet].cell(2, [cell.value for cell in book[sheet][1]].index(column) + 1).value = value
    book.save(path)
    return path


@pytest.fixture
def named_module(tmp_path, monkeypatch):
    """A tag that names a harmless module, which could be imported and must not be."""
    (tmp_path / "named_by_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "named_by_file", "_class": "Thing", "_object": "{}"}
    assert "named_by_file" not in sys.modules


def test_blank_net_equals_pandapowers():
    net, expected = blank_net(), pandapower.create_empty_network()
    assert net.keys() == expected.keys()
    for name, value in expected.items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(net[name], value, obj=name)
        else:
            assert net[name] == value
    net.bus["mine"] = 1
    assert "mine" not in blank_net().bus


def test_round_trip_keeps_every_bit_and_pandapower_reads_it():
    net = varied_net()
    net.load["p_mw"] *= np.random.default_rng(1).random(len(net.load)) * 1e-7
    pandapower.runpp(net, numba=False)
    net.gen["max_p_mw"] = np.inf
    text = net_to_json_text(net)
    assert_same_tables(net_from_json_text(text, "net"), net, check_exact=True)
    theirs = pandapower.from_json_string(text)
    assert theirs.load.p_mw.equals(net.load.p_mw) and theirs.gen.max_p_mw.equals(net.gen.max_p_mw)
    pandapower.runpp(theirs, numba=False)
    assert theirs.res_bus.vm_pu.to_numpy() == pytest.approx(net.res_bus.vm_pu.to_numpy(), nan_ok=True)


def test_reads_pandapowers_json_and_leaves_controllers_out():
    net = varied_net()
    ConstControl(net, "load", "p_mw", [0])
    with pytest.warns(EedopfWarning, match="net.controller"):
        read = net_from_json_text(pandapower.to_json(net), "net")
    assert read.controller.empty
    del net["controller"]
    assert_same_tables(read, net)


@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")
def test_reads_a_file_of_an_older_format():
    text = published("pandapower", "networks/power_system_test_case_jsons/case14.json").read_text()
    assert json.loads(text)["_object"].get("format_version") != pandapower.__format_version__
    net = net_from_json_text(text, "old.json")
    assert net.format_version == pandapower.__format_version__
    pandapower.runpp(net, numba=False)
    assert net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() == pytest.approx(13.3933, abs=5e-5)


def test_reads_excel(workbook):
    assert_same_tables(load_network(workbook), varied_net())


def test_a_sheet_may_have_a_title_a_margin_and_retyped_headings(workbook, tmp_path):
    book = openpyxl.load_workbook(workbook)
    for cell in book["load"][1][1:]:
        cell.value = cell.value.replace("_", " ").upper()
    book["load"].insert_rows(1, 2)
    book["load"].insert_cols(1)
    book["load"]["A1"] = "Loads at peak"
    book.save(tmp_path / "net.xlsx")
    assert_same_tables(load_network(tmp_path / "net.xlsx"), varied_net())


@pytest.mark.parametrize("where", ["top", "entry", "nested text", "cell", "escaped"])
def test_a_named_module_is_refused_and_not_imported(named_module, where):
    top = json.loads(net_to_json_text(load_network("ieee14")))
    if where == "top":
        top = named_module
    elif where == "cell":
        table = json.loads(top["_object"]["bus"]["_object"])
        table["data"][0][0] = named_module
        top["_object"]["bus"]["_object"] = json.dumps(table)
    else:
        top["_object"]["extra"] = [{"inner": named_module}]
    if where == "nested text":
        top["_object"] = json.dumps(top["_object"])
    text = json.dumps(top).replace("_module", "\\u005fmodule" if where == "escaped" else "_module")
    with pytest.raises(InputError, match=r"named_by_file\.Thing"):
        net_from_json_text(text, "net")


def test_a_module_named_in_an_excel_cell_is_refused(workbook, tmp_path, named_module):
    with pytest.raises(InputError, match="named_by_file"):
        load_network(edited(workbook, tmp_path / "net.xlsx", "bus", "geo", json.dumps(named_module)))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("p_mw", "12 MW", "sheet load, index 0, column p_mw: cannot use '12 MW'"),
        ("bus", 2.5, "Give a whole number"),
        ("in_service", "maybe", "TRUE or FALSE"),
        ("in_service", None, "cannot use a blank"),
        ("p_mw", "=1+1", "formula"),
    ],
)
def test_bad_excel_cells_are_named(workbook, tmp_path, column, value, message):
    with pytest.raises(InputError, match=message):
        load_network(edited(workbook, tmp_path / "net.xlsx", "load", column, value))


@pytest.mark.parametrize("depth", [40, 100_000])
def test_deep_nesting_is_refused(depth):
    with pytest.raises(InputError, match="nesting"):
        net_from_json_text('{"bus": ' + "[" * depth + "]" * depth + "}", "net")


def test_sizes_are_checked_before_reading(tmp_path, monkeypatch):
    with (path := tmp_path / "large.json").open("wb") as stream:
        stream.truncate(2**28 + 1)
    with pytest.raises(InputError, match="bytes is above the limit"):
        load_network(path)
    monkeypatch.setattr(pandapower_excel, "MAX_NETWORK_FILE_BYTES", 10**6)
    with zipfile.ZipFile(path := tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2 * 10**6)
    with pytest.raises(InputError, match="bytes unpacked is above the limit"):
        load_network(path)
