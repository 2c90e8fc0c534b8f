import eedopf
from tests.nlp.nets import four_buses


def must_absorb_reactive_power(min_q_mvar):
    """The relaxation can waste Q that no real line would."""
    net = four_buses()
    net.gen["min_q_mvar"] = net.ext_grid["min_q_mvar"] = min_q_mvar
    return eedopf.Study(net)
