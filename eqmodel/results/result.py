"""The result of a study."""

from pathlib import Path
from typing import Any

from eqmodel.argument_types import checked
from eqmodel.errors import InputError
from eqmodel.record import Record


class Result(Record):
    """A verified answer. `result["effluent.NH4"]` gives a value.

    `values` holds settings, outputs and concentrations; over time they are means, flow-weighted for streams.
    `series` holds whatever changed at each of `times` (days), and `ranges` its lowest and highest value.
    `tables` holds whatever else a study gives, each as columns by their headings.
    """

    @checked
    def table(self, name: str = "values") -> Any:
        """A pandas DataFrame: "values", "series", "limits", "balances", or one of the study's own `tables`."""
        from eqmodel.report.sheets import frame

        return frame(self, name)

    @checked
    def plot(self, *names: str) -> Any:
        """A matplotlib figure of the named quantities, or of the main ones. "NH4" gives a profile along the tanks."""
        from eqmodel.report import charts, plots

        if not (drawn := charts.named(self, names) if names else charts.usual(self)):
            raise InputError("plot: this result has no usual picture; name the quantities to draw")
        return plots.figure(drawn)

    @checked
    def save(self, folder: str | Path) -> list[Path]:
        """Write the tables, the JSON file and the HTML report, as `--out` does, and return their paths."""
        from eqmodel.report.folder import save

        return save(self, Path(folder).expanduser())

    def _repr_html_(self) -> str:
        from eqmodel.report.page import notebook

        return notebook(self)

    def __repr__(self) -> str:
        from eqmodel.report.terminal import summary

        return summary(self)
