"""Sizes past which input is refused. All are well above real use."""

from eedopf.errors import InputError

MAX_NETWORK_FILE_BYTES = 256 * 2**20
MAX_TABLE_FILE_BYTES = 64 * 2**20
MAX_STUDY_FILE_BYTES = 16 * 2**20
MAX_NESTING = 32
MAX_BUSES = 200_000
MAX_UNITS = 20_000
MAX_PERIODS = 1_000  # of a profile that is solved as one problem
MAX_POPULATION = 100_000
MAX_POPULATION_VALUES = 50_000_000  # population x controls
MAX_RUNS = 100_000  # solves in one experiment


def refuse_above(source: object, count: int, limit: int, what: str, cure: str) -> None:
    if count > limit:
        raise InputError(f"{source}: {count:,} {what} is above the limit of {limit:,}. {cure}")
