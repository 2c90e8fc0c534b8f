import json
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from eedopf.catalog import bundled_networks, bundled_studies

ROOT = Path(__file__).resolve().parents[1]


def test_the_wheel_runs_from_any_folder_with_its_data(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(site := tmp_path / "site")
    for own in bundled_networks().values():
        assert (site / "eedopf" / "bundled" / "networks" / own["file"]).exists()
    assert len(list((site / "eedopf" / "bundled" / "studies").glob("*/study.toml"))) == len(bundled_studies())

    script = (
        f"import sys; sys.path.insert(0, {str(site)!r});"
        "from eedopf import catalog; from eedopf.cli.main import main;"
        "assert 'bundled' in catalog.STUDIES_DIR.parts; main(['run', 'chen-3unit', '--json'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert json.loads(done.stdout)["feasible"]
    assert (tmp_path / "results" / "chen-3unit" / "report.html").is_file()
