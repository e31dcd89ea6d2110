"""Influent and measurement tables, as people save them."""

from eqmodel.files.tables.options import TableOptions
from eqmodel.files.tables.reader import read_table
from eqmodel.files.tables.series import Series, Table

__all__ = ["Series", "Table", "TableOptions", "read_table"]
