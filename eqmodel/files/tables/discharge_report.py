"""The discharge monitoring reports of the US EPA, as its ECHO service exports them."""

from collections.abc import Sequence
from dataclasses import replace

from eqmodel.files.tables.options import TableOptions

_VALUE = "dmr_value_nmbr"
_COLUMNS = {
    "parameter_desc": "variable",
    "monitoring_location_desc": "location",
    "monitoring_period_end_date": "date",
    _VALUE: "value",
    "dmr_unit_desc": "unit",
    "dmr_value_qualifier_code": "qualifier",
}
_REQUIRED = {"parameter_desc", "monitoring_period_end_date", _VALUE}
# Maxima, minima and loads are statistics of the same samples.
_AVERAGES, _UNITS = {"statistical_base_type_code": "AVG"}, {"dmr_unit_desc": "mg/L,ug/L,MGD,gal/d,deg C,deg F"}


def report_options(header: Sequence[str], options: TableOptions) -> TableOptions | None:
    """The options that read such a report, unless this is none, or the user's own options describe it."""
    if not set(header) >= _REQUIRED or "value" in options.columns.values():
        return None
    columns = {name: _COLUMNS.get(name, "") for name in header}
    where = {name: value for name, value in (_AVERAGES | _UNITS).items() if name in header}
    return replace(
        options,
        columns={**columns, **options.columns},
        where={**where, **options.where},
        date_order=options.date_order or "mdy",
        composite=options.composite or "month",
        ignore_unknown=True,
    )
