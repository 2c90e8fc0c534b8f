"""Where the bundled networks and studies are. Light enough for `eedopf list`."""

import tomllib
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the data inside the package; a checkout keeps it beside the package.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
NETWORKS_DIR = _ROOT / "networks"
STUDIES_DIR = _ROOT / "studies"


def bundled_networks() -> dict[str, dict[str, Any]]:
    """Each bundled network's file, title, origin and note, by name."""
    return tomllib.loads((NETWORKS_DIR / "index.toml").read_text(encoding="utf-8"))


def bundled_studies() -> dict[str, Path]:
    """Each bundled study's file, by name."""
    return {path.parent.name: path for path in sorted(STUDIES_DIR.glob("*/study.toml"))}
