"""How large a table may be. A year of one-minute rows in 15 columns is about 60 MB and 8 million cells."""

from eqmodel.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_SHEET_ROWS = 1_048_576
MAX_COLUMNS = 1_000
MAX_CELLS = 100_000_000
MAX_LINE_LENGTH = 100_000
MAX_TITLE_ROWS = 100
MAX_SERIES = 10_000


def check_limit(amount: int, limit: int, what: str, place: str) -> None:
    if amount > limit:
        raise InputError(f"{place}: more than {limit:,} {what}, which is the limit. Split or shorten the table.")
