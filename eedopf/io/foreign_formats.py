"""Recognises network files that are not read, and says how to bring each kind in."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from eedopf.errors import InputError

_SAMPLE_BYTES = 1 << 18
_TO_JSON = "pandapower.to_json(net, 'net.json'), and give net.json."
_THROUGH_RAW = (
    "Export it from there as a PSS/E RAW file, convert that with MATPOWER, in MATLAB or Octave: "
    "psse2mpc('grid.raw', 'mycase.m'), and give mycase.m."
)
_PYPOWSYBL = "pypowsybl: pypowsybl.network.load('{file}').save('case', format='MATPOWER'), and give case.mat."
_AS_TABLES = "Copy its data into buses.csv and lines.csv (see docs/file-formats.md), and give their folder."
_UNIT_TABLE = "units.csv under the headings cost_c0,cost_c1,cost_c2,p_min_mw,p_max_mw"


class _Format(NamedTuple):
    name: str
    suffixes: str
    mark: str  # a pattern in the start of the file; "" if only the suffix tells
    way_in: str  # {file} is the file's name, and {stem} that without its suffix


_FORMATS = (
    _Format(
        "a PYPOWER case, which is a Python program and is never run",
        ".py",
        r"^[ \t]*ppc\[.bus.\] *=",
        "If you trust it, run in its folder: from {stem} import {stem}; import scipy.io; "
        "scipy.io.savemat('case.mat', dict(mpc={stem}())), and give case.mat.",
    ),
    _Format(
        "a textbook script with busdata and linedata matrices, as in Saadat's book",
        "",
        r"^[ \t]*(bus|line)_?(dat|dt)\w*[ \t]*=",
        "Copy the matrices into two files, and give their folder. In Saadat's order, buses.csv is headed "
        "bus,type,vm_pu,va_degree,load_p_mw,load_q_mvar,gen_p_mw,gen_q_mvar,q_min_mvar,q_max_mvar,shunt_mvar "
        "with slack, pv and pq for the codes 1, 2 and 0, and lines.csv is headed "
        "from_bus,to_bus,r_pu,x_pu,half_b_pu,tap on 100 MVA. Other books order the columns differently. "
        f"For a dispatch, put cost and mwlimits into {_UNIT_TABLE}, with each unit's bus.",
    ),
    _Format(
        "a textbook dispatch script, as in Saadat's book",
        "",
        r"^[ \t]*mwlimits[ \t]*=",
        f"Start a study with `eedopf init`, and put cost and mwlimits side by side into {_UNIT_TABLE}.",
    ),
    _Format("a PSAT data file", "", r"^[ \t]*Bus\.con[ \t]*=", _AS_TABLES),
    _Format("a Power System Toolbox data file", "", r"^[ \t]*line[ \t]*=[ \t]*\[", _AS_TABLES),
    _Format(
        "a PSS/E RAW file",
        ".raw",
        r"\A@!IC|end of bus data, begin|\A *0 *, *\d+\.\d* *(, *[23]\d *[,/]|/)",
        "Convert it with MATPOWER, in MATLAB or Octave: psse2mpc('{file}', 'mycase.m'), and give mycase.m. "
        f"Or, for RAW version 33, in Python with {_PYPOWSYBL}",
    ),
    _Format(
        "in the IEEE common data format",
        ".cdf .cf",
        r"^ *BUS DATA FOLLOWS",
        "Convert it with MATPOWER, in MATLAB or Octave: cdf2mpc('{file}', 'mycase.m'), and give mycase.m. "
        "The IEEE test systems are bundled: see `eedopf list`.",
    ),
    _Format(
        "a PowerModels network",
        "",
        r'"per_unit" *: *(true|false)|"f_bus" *:',
        'Convert it in Julia: PowerModels.export_matpower("mycase.m", PowerModels.parse_file("{file}")), '
        "and give mycase.m.",
    ),
    _Format(
        "a PowSyBl network",
        ".xiidm .iidm",
        r"<iidm:network",
        f"Convert it in Python with {_PYPOWSYBL}",
    ),
    _Format(
        "a CIM (CGMES) model",
        ".rdf .cim",
        r"iec\.ch/TC57|_(EQ|SSH|TP)[\w.-]{0,40}\.xml",
        "Convert all of its files in Python, with lxml installed: "
        "from pandapower.converter.cim import from_cim; "
        f"net = from_cim.from_cim(['{{file}}', ...]); {_TO_JSON}",
    ),
    _Format(
        "a UCTE file",
        ".uct .ucte",
        r"\A##C 20",
        "Convert it in Python: from pandapower.converter.ucte import from_ucte; "
        f"net = from_ucte('{{file}}'); {_TO_JSON}",
    ),
    _Format(
        "an OpenDSS script",
        ".dss",
        r"^new (object=)?circuit\.",
        "Convert it in Python, with OpenDSSDirect.py installed: from pandapower.converter.opendss import "
        f"from_opendss; net = from_opendss('{{file}}'); {_TO_JSON}",
    ),
    _Format(
        "a PowerFactory file",
        ".pfd .dgs .dz",
        r"^\$\$(General|ElmTerm);",
        "Export the project from PowerFactory with pandapower's converter "
        "(pandapower.converter.powerfactory), and give the .json file that it writes.",
    ),
    _Format("a PSS/E saved case", ".sav .rawx", "", _THROUGH_RAW),
    _Format("a PowerWorld file", ".pwb .aux", "", _THROUGH_RAW),
    _Format("a PSLF file", ".epc", "", _THROUGH_RAW),
    _Format("an ETAP project", ".oti", "", _THROUGH_RAW),
    _Format(
        "a PyPSA table",
        "",
        r"\Aname,[^\n]*\bbus0,",
        "Put its buses, loads and generators into one buses.csv, and its lines and transformers into one "
        "lines.csv, under the headings in docs/file-formats.md.",
    ),
    _Format("a netCDF or HDF5 file, such as PyPSA writes", ".nc .h5", "", _AS_TABLES),
    _Format(
        "an SQLite database",
        ".db .sqlite",
        "",
        f"If pandapower wrote it, convert it in Python: net = pandapower.from_sqlite('{{file}}'); {_TO_JSON}",
    ),
    _Format("a workbook in a format that is not read", ".xls .ods .xlsb", "", "Save it as .xlsx."),
)
_MATPOWER_MARK = re.compile(r"^[ \t]*(\w+\.bus|branch)[ \t]*=[ \t]*\[", re.MULTILINE)


def refuse_foreign(path: Path) -> None:
    """Raises an error with the way in, if the file's content or suffix is that of a known format."""
    sample, suffix = _sample(path), path.suffix.lower()
    if sample is None:
        return
    if _MATPOWER_MARK.search(sample) and suffix != ".py":
        if suffix == ".m":
            return
        raise InputError(f"{path} looks like a MATPOWER case. Rename it to end in .m.")
    if suffix == ".py" and "baseMVA" not in sample:
        raise InputError(
            f"{path} is a Python program, and is never run. "
            f"If it builds a pandapower net, end it with {_TO_JSON}"
        )
    by_mark = (kind for kind in _FORMATS if kind.mark and re.search(kind.mark, sample, re.MULTILINE | re.I))
    by_suffix = (kind for kind in _FORMATS if suffix in kind.suffixes.split())
    if kind := next(by_mark, None) or next(by_suffix, None):
        way_in = kind.way_in.format(file=path.name, stem=path.stem)
        raise InputError(f"{path} is {kind.name}. {way_in}") from None


def _sample(path: Path) -> str | None:
    """The ASCII in the file's start, whatever its encoding. None if it is no readable file."""
    if not os.path.isfile(path):
        return None
    try:
        with path.open("rb") as file:
            return file.read(_SAMPLE_BYTES).decode("ascii", "ignore").replace("\0", "").replace("\r", "\n")
    except OSError:
        return None
