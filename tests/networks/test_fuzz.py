"""Any bytes give a net or an InputError."""

import contextlib
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower import pandapowerNet

from eedopf.errors import InputError
from eedopf.io.matpower.convert import net_from_case
from eedopf.io.networks import load_network
from eedopf.io.pandapower_files import net_to_json_text
from tests.networks.cases import SMALL_M, mat_bytes, small_case

EXAMPLES = int(os.environ.get("EEDOPF_FUZZ_EXAMPLES", "100"))
WORDS = '0 -1 .5 1e308 1e-320 NaN Inf null true [] {} [ ] ( ) ; , \' " \\" % ... = : * ^ end mpc.bus'
CONVERSION = "k = mpc.bus(1, 10)^2 / sqrt(4);\nif k\nmpc.bus(:, [3 4]) = mpc.bus(:, 3:4) / k;\nend\n"


def small_json():
    net = net_from_case(small_case(), "small")
    del net["std_types"]
    return net_to_json_text(net).encode()


SAMPLES = {
    "plain.m": lambda: (SMALL_M + CONVERSION).encode(),
    "plain.mat": mat_bytes,
    "packed.mat": lambda: mat_bytes(compressed=True),
    "plain.json": small_json,
}
PIECES = st.sampled_from([word.encode() for word in WORDS.split()]) | st.binary(max_size=4)


@pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(tmp_path, name):
    sample, path = SAMPLES[name](), tmp_path / name
    places = st.sampled_from(range(len(sample)))
    edits = st.lists(st.tuples(places, st.none() | st.integers(0, 6), PIECES), min_size=1, max_size=3)

    @settings(max_examples=EXAMPLES, deadline=None, derandomize=True)
    @given(edits)
    def check(edits):
        data = bytearray(sample)
        for at, removed, piece in edits:
            data[at : at + (len(piece) if removed is None else removed)] = piece
        path.write_bytes(data)
        with contextlib.suppress(InputError):
            assert isinstance(load_network(path), pandapowerNet)

    check()


@pytest.mark.parametrize("suffix", [".m", ".mat", ".json", ".xlsx"])
def test_random_bytes(tmp_path, suffix):
    @settings(max_examples=EXAMPLES // 2, deadline=None, derandomize=True)
    @given(st.lists(PIECES, max_size=30))
    def check(pieces):
        (path := tmp_path / f"noise{suffix}").write_bytes(b"".join(pieces))
        with pytest.raises(InputError):
            load_network(path)

    check()
