"""The headings that line tables and rating tables share."""

from eedopf.io.tables.headings import Column

FROM_BUS = Column(
    "from_bus",
    "from fbus bus_from from_bus_no from_node sending_bus sending_end nl bus_nl",
    "whole",
    required=True,
)
TO_BUS = Column(
    "to_bus", "to tbus bus_to to_bus_no to_node receiving_bus receiving_end nr bus_nr", "whole", required=True
)
RATING_SPELLINGS = "rate rate_a mva mva_rating mva_limit limit line_limit flow_limit capacity s_max"
