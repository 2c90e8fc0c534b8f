"""Every name that `--optimizer` takes. Light enough for `eedopf list`."""

from eedopf.optimizers.registry import optimizer_names

SOLVER_METHODS = {
    "auto": "Chooses by the problem's structure (default)",
    "ipopt": "Interior point on the full AC model, with bus prices",
    "lagrange": "Lambda iteration with loss penalty factors, for convex dispatch",
}


def method_names() -> dict[str, str]:
    return SOLVER_METHODS | optimizer_names()
