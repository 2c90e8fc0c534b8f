"""B, B0 and B00 from a network: by Kron's reduction, or fitted to AC solutions."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from eedopf.errors import InputError
from eedopf.model.arrays import Floats
from eedopf.model.notices import Notice, notice
from eedopf.model.units import Units
from eedopf.powerflow.fleet import Fleet
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.kron.operating_range import OperatingRange, Samples

FULL_FIT_UNITS = 60  # above this, a full matrix has too many entries to fit
# A unit's Q is held, in place of its power factor, if its |P| is at most this share of its |Q|.
_HELD_Q_SHARES = {"kron": 0.01, "held_q": 1.0}
_IDLE_SHARE = 1e-6  # of all output
_FIT_SEED = 1951
_MIN_SAMPLES = 2000
_SAMPLES_PER_TERM = 3


def derive_formula(fleet: Fleet, units: Units, method: str) -> KronFormula:
    """At the default operating point."""
    operating = OperatingRange(fleet, units)
    base_p_mw, _ = operating.default_point()
    return derive_at(operating, base_p_mw, method)


def derive_at(operating: OperatingRange, base_p_mw: Floats, method: str) -> KronFormula:
    if method == "fit":
        return fitted(derive_at(operating, base_p_mw, "held_q"), fit_samples(operating, base_p_mw))
    return kron_reduction(operating, base_p_mw, _HELD_Q_SHARES[method])


def held_q_notices(formula: KronFormula, units: Units) -> list[Notice]:
    text = "Kron's reduction holds the Q of {} in place of a power factor, as P is too small for one."
    return notice("assumed", [f"unit {units.names[unit]}" for unit in formula.held_q], text)


def kron_reduction(operating: OperatingRange, base_p_mw: Floats, held_q_share: float) -> KronFormula:
    """Exact at the base point, which must have a power flow solution.

    Every load current stays the same fraction of the total, and each unit keeps its voltage and its
    ratio of Q to P. The node voltages are then linear in the outputs, and the loss quadratic.
    This is the classical reduction through Zbus (Saadat, Power System Analysis), solved without Zbus.
    """
    fleet, grid = operating.fleet, operating.fleet.flow.grid
    (p_mw,), out = fleet.solve(base_p_mw)
    (q_mvar,) = fleet.fill_generator_q(fleet.base_q_mvar[None].copy(), out)
    voltage, ybus, count = fleet.node_voltages_pu(out)[0], grid.ybus(), grid.node_count

    # A synchronous condenser or an idle unit has no ratio of Q to P.
    held_q = np.abs(p_mw) <= np.maximum(held_q_share * np.abs(q_mvar), _IDLE_SHARE * np.abs(p_mw).sum())
    ratio = np.divide(q_mvar, p_mw, out=np.zeros(len(p_mw)), where=~held_q)
    currents = np.zeros((count + 1, len(p_mw) + 1), dtype=complex)  # per MW of each unit, then constant
    currents[fleet.nodes, range(len(p_mw))] = np.conj((1 + 1j * ratio) / voltage[fleet.nodes]) / grid.sn_mva
    load, reference = grid.load, grid.ref_nodes[0]
    scaled = operating.is_demand & (load.node >= 0)
    load_current = np.zeros(count, dtype=complex)
    np.add.at(load_current, load.node[scaled], (load.factor * (load.p_mw + 1j * load.q_mvar))[scaled])
    load_current = np.conj(load_current / voltage) / grid.sn_mva
    if not load_current.any():
        load_current[reference] = 1.0  # with no load to scale, the reference bus takes the balance
    currents[:count, -1] = ybus @ voltage - currents[:count, :-1] @ p_mw - load_current
    currents[count, -1] = voltage[reference]

    # The unknowns are the voltages and the loads' common factor. Unlike Ybus alone, this system is
    # regular on a network that has no path to ground.
    held = sparse.csr_array(([1.0], ([0], [reference])), shape=(1, count))
    bordered = sparse.block_array(
        [[ybus, sparse.csr_array(-load_current[:, None])], [held, None]], format="csc"
    )
    with threadpool_limits(1, "blas"):
        voltages = splu(bordered).solve(currents)[:count]
        form = (voltages.conj().T @ ((ybus + ybus.conj().T) @ voltages)).real * grid.sn_mva / 2
    form = (form + form.T) / 2
    b00_mw = float(form[-1, -1]) + fleet.dc_loss_mw
    return KronFormula(form[:-1, :-1], 2 * form[:-1, -1], b00_mw, tuple(np.flatnonzero(held_q).tolist()))


def fit_samples(operating: OperatingRange, base_p_mw: Floats) -> Samples:
    """The demand must vary too: at one demand, "generation minus that demand" would fit perfectly."""
    terms = _terms(base_p_mw[None]).shape[1]
    count = max(_MIN_SAMPLES, _SAMPLES_PER_TERM * terms)
    samples = operating.random(base_p_mw, count, np.random.default_rng(_FIT_SEED), vary_demand=True)
    if len(samples.p_mw) < terms or not np.ptp(samples.demand_mw):
        raise InputError(
            "A loss formula cannot be fitted: too few dispatches solve, or the demand cannot vary. Use "
            "Kron's reduction (losses.derive = \"kron\"), or widen the units' limits."
        )
    return samples


def fitted(start: KronFormula, samples: Samples) -> KronFormula:
    """The least change to `start` that gives the least squared error."""
    centre_mw, scale_mw = samples.p_mw.mean(axis=0), samples.p_mw.std(axis=0).max()
    error_mw = samples.loss_mw - start.loss_mw(samples.p_mw)
    with threadpool_limits(1, "blas"):
        weights = np.linalg.lstsq(_terms((samples.p_mw - centre_mw) / scale_mw), error_mw, rcond=1e-9)[0]
    count = len(centre_mw)
    constant, linear, quadratic = (
        weights[0],
        weights[1 : count + 1] / scale_mw,
        weights[count + 1 :] / scale_mw**2,
    )
    b = np.zeros((count, count))
    if count <= FULL_FIT_UNITS:
        b[np.triu_indices(count)] = quadratic
    else:
        b += np.diag(quadratic[:count]) + quadratic[count:, None]
    b = (b + b.T) / 2
    b00_mw = float(constant - linear @ centre_mw + centre_mw @ b @ centre_mw)
    return KronFormula(start.b + b, start.b0 + linear - 2 * b @ centre_mw, start.b00_mw + b00_mw)


def _terms(outputs: Floats) -> Floats:
    """A constant, the outputs, and their products: all of them, or each with itself and with the total."""
    if outputs.shape[1] <= FULL_FIT_UNITS:
        first, second = np.triu_indices(outputs.shape[1])
        products = outputs[:, first] * outputs[:, second]
    else:
        products = np.hstack([outputs**2, outputs * outputs.sum(axis=1, keepdims=True)])
    return np.hstack([np.ones((len(outputs), 1)), outputs, products])
