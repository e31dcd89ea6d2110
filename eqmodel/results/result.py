"""The result of a study."""

from pathlib import Path
from typing import Any

from eqmodel.argument_types import checked
from eqmodel.errors import InputError
from eqmodel.record import Record


class Result(Record):
    """A verified answer. ``result["effluent.NH4"]`` gives a value, and printing it gives a summary.

    Attributes
    ----------
    study, plant
        Their names.
    status
        `Status.SOLVED`. A study without an answer raises instead, and the error may carry a result: one
        that broke a limit is `Status.INFEASIBLE`, and that of a stopped fit `Status.UNFINISHED`.
    values
        Settings, outputs and concentrations. Over time they are means, flow-weighted for streams.
    units, descriptions, kinds
        For each name. A kind is ``"setting"``, ``"parameter"`` or ``"output"``.
    times, series
        The output times in days, and an array for each name that changed.
    date
        That of the first of the `times`, as text, if the run has one.
    unit_system
        ``"us"`` or ``"metric"``, if the summary, tables and report are to be in those units. `values` never are.
    averaged_over, ranges
        The days that the means cover, and each name's lowest and highest value in them, also between the `times`.
    objective
        Its `text`, `sense` and `value`.
    varied, scheduled
        The names of the settings that were free, and of those among them that make up a schedule.
    limits
        For each its `text`, `relation`, `value`, `bound` and whether it is `active`. Its `marginal` is the change of
        the objective for each unit added to the bound.
    balances
        For COD, N, P and water: the `terms`, positive inwards, their `unit`, and the relative `error`.
    warnings, remarks
        Sentences. `notes` lists both.
    tables, charts
        What else the study gives, as columns by their headings and as curves.
    topology
        The flowsheet: its units, streams, trains and sludge loops.
    final_state, final_time
        Every state at the end, and the day on the signals' clock. A run that goes on from this one begins there.
    solver
        The route, the effort, each strategy that ran, and how closely the answer was confirmed.
    inputs, provenance
        The plant and the arguments; the time, and the checksums of the data files.

    Examples
    --------
    >>> result = eq.steady("mle", settings={"Rs": 12})
    >>> round(result["sludge_age"], 3), result.units["sludge_age"]
    (12.0, 'd')
    """

    @checked
    def table(self, name: str = "values") -> Any:
        """One of the result's tables.

        Parameters
        ----------
        name
            ``"values"``, ``"series"``, ``"limits"``, ``"balances"``, or one of the study's own `tables`.

        Returns
        -------
        pandas.DataFrame
            The table. The series is indexed by days, and has its units in ``attrs["units"]``.

        Examples
        --------
        >>> eq.steady("mle").table().loc["effluent.Q", "unit"]
        'm3/d'
        """
        from eqmodel.report.sheets import frame

        return frame(self, name)

    @checked
    def plot(self, *names: str) -> Any:
        """Draw some quantities, with a panel for each unit of measure.

        Parameters
        ----------
        *names
            What to draw; by default the main quantities. A name without a place, such as ``"NH4"``, gives its profile
            along the tanks.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, to show or save.

        Examples
        --------
        >>> eq.steady("mle").plot("NH4", "NOx").savefig("profile.png")
        """
        from eqmodel.report import charts, plots

        shown = self._displayed()
        if not (drawn := charts.named(shown, names) if names else charts.usual(shown)):
            raise InputError("plot: this result has no usual picture; name the quantities to draw")
        return plots.figure(drawn)

    @checked
    def save(self, folder: str | Path) -> list[Path]:
        """Write the tables as CSV and xlsx, the JSON file and the HTML report, as ``--out`` does.

        Parameters
        ----------
        folder
            It is made if need be. The files of an earlier result in it are replaced, and no others.

        Returns
        -------
        list of pathlib.Path
            The files.

        Examples
        --------
        >>> "report.html" in [path.name for path in eq.steady("mle").save("results")]
        True
        """
        from eqmodel.report.folder import save

        return save(self, Path(folder).expanduser())

    def _displayed(self) -> Record:
        if self.unit_system is None:
            return self
        from eqmodel.report.display import displayed

        return displayed(self)

    def _repr_html_(self) -> str:
        from eqmodel.report.page import notebook

        return notebook(self._displayed())

    def __repr__(self) -> str:
        from eqmodel.report.terminal import summary

        return summary(self._displayed())
