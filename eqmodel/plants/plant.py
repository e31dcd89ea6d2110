"""A plant as a user holds it, and as a study gets it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from eqmodel.argument_types import checked
from eqmodel.compiler.additions import Additions
from eqmodel.compiler.model import Model
from eqmodel.concurrency import exclusive
from eqmodel.equations.expressions import names_in
from eqmodel.equations.signals import Piecewise, Signal
from eqmodel.equations.system import Definition, EquationSet, Setting
from eqmodel.errors import InputError, unknown_name
from eqmodel.files.atomic import write_whole
from eqmodel.files.toml_source import check_depth, pointing_into
from eqmodel.notes import report
from eqmodel.numerics.timeline import Timeline
from eqmodel.plants.blueprint import Blueprint, flattened, from_contents, locate, read_plant
from eqmodel.text import one_line

if TYPE_CHECKING:
    from eqmodel.compiler.open_model import OpenModel
    from eqmodel.equations.public import Equations
    from eqmodel.kinetics.model import KineticModel

Settings = Mapping[str, float | str]


class Plant:
    """A flowsheet or a design model.

    The equations are compiled once, when first needed, so reuse a plant for many studies.

    Parameters
    ----------
    **description
        The keys of a plant file, such as `base`, `kinetics`, `settings`, `signals`, `units` and `outputs`. A unit or
        signal is a dictionary or an object such as a `Tank`, and `kinetics` may be a `KineticModel`.

    Raises
    ------
    InputError
        If the description is not valid.

    Examples
    --------
    >>> plant = eq.Plant(name="low-air", base="mle", units={"aerobic": {"DO": 1.2}})
    >>> plant.settings["aerobic.DO_setpoint"]
    1.2
    """

    @exclusive()
    def __init__(self, **description: Any) -> None:
        check_depth(description, "plant")
        self._adopt(*from_contents(description, str(description.get("name", "plant"))))

    def _adopt(self, blueprint: Blueprint, settings: Settings) -> "Plant":
        self._blueprint, self._values = blueprint, checked_values(blueprint, settings)
        self._open: OpenModel | None = None
        return self

    @property
    def name(self) -> str:
        """The name in reports."""
        return self._blueprint.name

    @property
    @exclusive()
    def kinetics(self) -> "KineticModel | None":
        """The plant's own kinetic model. A design model has none."""
        return self._blueprint.source.kinetics

    @property
    @exclusive()
    def settings(self) -> dict[str, float]:
        """Every number that a study can set or vary, except those that now follow a rule."""
        values = self._current()
        settings = self._blueprint.equations(values).settings
        return {s.name: values.get(s.name, s.value) for s in settings if s.rule is None or s.name in values}

    @property
    @exclusive()
    def equations(self) -> "Equations":
        """The plant's equations in sympy, which also print as LaTeX."""
        from eqmodel.equations.loops import without_loops
        from eqmodel.equations.public import Equations

        values = self._current()
        return Equations(without_loops(self._blueprint.in_sympy(values).following_rules(values)), values)

    @property
    @exclusive()
    def pyomo(self) -> Any:
        """The plant's Pyomo DAE model. Studies of this plant honour what you add to it, and write their solution in it.

        To discretise or to solve a model yourself, use `to_pyomo`.
        """
        if self._open is None:
            from eqmodel.compiler.open_model import OpenModel

            equations = self._blueprint.in_sympy(self._values).following_rules(self._values)
            changed = (replace(s, value=self._values[s.name]) for s in equations.settings if s.name in self._values)
            self._open = OpenModel(equations.replacing(changed))
        return self._open.pyomo

    @exclusive()
    def to_pyomo(
        self,
        horizon: Literal["steady", "periodic", "dynamic"],
        *,
        settings: Settings | None = None,
        vary: str | Sequence[str] | Mapping[str, Any] = (),
        days: float | str | None = None,
        start: Any = None,
        influent: Any = None,
        read: Sequence[str] | Mapping[str, Any] = (),
        controls: str | Sequence[str] | Mapping[str, Any] = (),
        interval: float | str | None = None,
        discretize: bool = True,
        tolerance: float | None = None,
    ) -> Any:
        """A separate and complete Pyomo model, which starts at the plant's solution, to solve yourself.

        Its ``value[name, t]`` is any quantity at a time, ``mean[name]`` is what a result reports, and ``setting[name]``
        is a fixed variable that you can unfix. ``unit[name]`` shows one unit. The model has no objective.

        Parameters
        ----------
        horizon
            For "steady", `t` is just 0. For "periodic" it runs from 0 to 1 over the period, and for "dynamic" in days.
        settings
            Values that differ from the plant's own.
        vary
            Settings that start unfixed: names, texts such as ``"Rs=8:25"``, or names with their bounds.
        days, start, influent, read
            Of a dynamic model, as in `simulate`.
        controls
            Settings or signals, written like `vary`, that become ``control[name, t]``. They start fixed.
        interval
            The time for which the controls are held. Without it they may change at every point of `t`.
        discretize
            False leaves the discretisation to you. `t` then has just the signals' switches and the intervals' ends.
        tolerance
            The relative error, by default 1e-3, within which the mesh reproduces the integrator at these settings.

        Returns
        -------
        pyomo.environ.ConcreteModel

        Raises
        ------
        SolveError
            If the plant has no verified solution to start from.

        Examples
        --------
        >>> import pyomo.environ as pyo
        >>> model = eq.load("mle").to_pyomo("steady")
        >>> round(pyo.value(model.mean["sludge_age"]), 3)
        15.0
        >>> model.setting["a"].unfix()
        >>> model.nitrogen = pyo.Objective(expr=model.mean["effluent.TN"])
        """
        # The export solves the plant, so it lies above this package.
        return import_module("eqmodel.pyomo_export.export").to_pyomo(
            self,
            horizon,
            settings=settings,
            vary=vary,
            days=days,
            start=start,
            influent=influent,
            read=read,
            controls=controls,
            interval=interval,
            discretize=discretize,
            tolerance=tolerance,
        )

    @exclusive()
    @checked
    def with_settings(self, settings: Settings) -> "Plant":
        """A copy with other default values. It does not take over additions to the Pyomo model.

        Parameters
        ----------
        settings
            For each name a number, or text with a unit.

        Returns
        -------
        Plant
            The copy, which shares the compiled equations.

        Examples
        --------
        >>> eq.load("mle").with_settings({"Rs": "2 weeks"}).settings["Rs"]
        14.0
        """
        return Plant.__new__(Plant)._adopt(self._blueprint, {**self._current(), **flattened(settings)})

    @exclusive()
    def to_dict(self) -> dict[str, Any]:
        """What the plant's file holds.

        Returns
        -------
        dict
            The keywords that make the same plant again.

        Examples
        --------
        >>> plant = eq.load("mle")
        >>> eq.Plant(**plant.to_dict()) == plant
        True
        """
        values = self._current()
        return self._blueprint.to_dict() | {"name": self.name} | ({"set": values} if values else {})

    @checked
    def save(self, path: str | Path) -> None:
        """Write a plant file that needs no other file. It leaves out additions to the Pyomo model.

        Parameters
        ----------
        path
            The file. An existing one is replaced.

        Examples
        --------
        >>> eq.load("mle").with_settings({"Rs": 12}).save("works.toml")
        >>> eq.load("works.toml").settings["Rs"]
        12.0
        """
        from eqmodel.files.toml_text import toml_text

        write_whole(Path(path), toml_text(self.to_dict()))

    def _equations(self) -> EquationSet:
        return self._blueprint.equations(self._current())

    @exclusive()
    def _has_additions(self) -> bool:
        """Whether the Pyomo model holds anything that a file cannot."""
        added = self._open.additions() if self._open else Additions()
        return bool(added.freed or added.bounds or added.variables or added.limits or added.objective)

    def _current(self) -> dict[str, float]:
        return self._values | (self._open.additions().settings if self._open else {})

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, Plant):
            return self is other
        if self._has_additions() or other._has_additions():
            return False
        return (
            self.to_dict() == other.to_dict() and self._blueprint.own_unit_classes == other._blueprint.own_unit_classes
        )

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (self.to_dict(), self._blueprint.own_unit_classes)

    def __repr__(self) -> str:
        return one_line(f"<Plant '{self.name}': {self._blueprint.outline.about or 'no description'}>")


def restored(data: Mapping[str, Any], unit_classes: Collection[type] = ()) -> Plant:
    """A plant from its description, with these classes for its own units even if others now have their names."""
    if not unit_classes:
        return Plant(**data)
    from eqmodel.flowsheet import registry

    with registry.preferring(unit_classes):
        return Plant(**data)


# The name that pickles of the first release hold.
_restored = restored

PlantLike = Plant | str | Path


@exclusive()
def load(plant: PlantLike) -> Plant:
    """A bundled plant by its name, or the plant in a file.

    Parameters
    ----------
    plant
        A name that ``eqmodel list`` shows, or a plant file. A `Plant` is returned as it is.

    Returns
    -------
    Plant
        The plant, ready for any study.

    Raises
    ------
    InputError
        If there is no such plant, or the file is not valid.

    Examples
    --------
    >>> eq.load("bsm1").kinetics.name
    'asm1'
    """
    if isinstance(plant, Plant):
        return plant
    if not isinstance(plant, str | Path):
        raise InputError(f"expected a plant, its name or its file, not {type(plant).__name__}")
    with pointing_into(path := locate(plant)):
        return Plant.__new__(Plant)._adopt(*read_plant(path))


@exclusive()
def embedded(contents: Mapping[str, Any], place: str, folder: Path) -> Plant:
    """A plant that is described inside another file."""
    return Plant.__new__(Plant)._adopt(*from_contents(contents, place, folder))


def find_setting(equations: EquationSet, name: str, place: str) -> Setting:
    quantity = equations.quantities.get(name)
    if isinstance(quantity, Setting):
        return quantity
    if quantity is None:
        raise unknown_name("setting", name, (setting.name for setting in equations.settings), place)
    used = sorted(names_in(quantity.expr)) if isinstance(quantity, Definition) else []
    direct = all(isinstance(equations.quantities[other], Setting) for other in used)
    about = f"it follows from {', '.join(used)}" if used and direct else quantity.description or "it is computed"
    raise InputError(f"{place}: '{name}' is an output and not a setting ({about})")


def checked_values(blueprint: Blueprint, settings: Settings) -> dict[str, float]:
    """A user's settings as numbers in their own units."""
    if not isinstance(settings, Mapping):
        raise InputError(f"settings: expected names with values, not {type(settings).__name__}")
    values, plant = {}, blueprint.name
    for name, value in flattened(settings).items():
        setting = find_setting(blueprint.default, name, plant)
        values[name] = setting.number(value, f"{plant}, {name}")
    for setting in blueprint.default.settings:
        (low, high), value = setting.valid, values.get(setting.name, setting.value)
        if setting.integer and value % 1:
            raise InputError(f"{plant}: {setting.name} takes only whole numbers, and is {value:g}")
        if not low <= value <= high:
            side = f"below {low:g}" if value < low else f"above {high:g}"
            about = f" ({setting.description})" if setting.description else ""
            raise InputError(f"{plant}: {setting.name}{about} cannot be {side}, and is {value:g}")
    return values


@dataclass(frozen=True, eq=False)
class Setup:
    """A plant made ready for one study: its compiled model, and the settings that differ from the model's own."""

    plant: Plant
    model: Model
    values: Mapping[str, float]
    additions: Additions = field(default_factory=Additions)

    @classmethod
    def of(cls, plant: PlantLike, settings: Settings | None = None, free: Collection[str] = ()) -> "Setup":
        """A setting in `free` does not follow its rule."""
        plant = load(plant)
        additions = plant._open.additions() if plant._open else Additions()
        values = checked_values(plant._blueprint, plant._values | additions.settings)
        values |= {} if settings is None else checked_values(plant._blueprint, settings)
        setup = cls(plant, plant._blueprint.model(values, free), values, additions)
        report(setup.equations.notes)
        if not additions.variables:
            return setup
        about = "variable added to the Pyomo model"
        return setup.extended(Setting(name=n, value=v[2], description=about) for n, v in additions.variables.items())

    @property
    def equations(self) -> EquationSet:
        return self.model.equations

    def extended(self, settings: Iterable[Setting] = (), signals: Mapping[str, Signal] | None = None) -> "Setup":
        """With more settings, and with some settings or outputs following `signals`. This compiles again."""
        return replace(self, model=Model(self.equations.driven_by(signals or {}, settings)))

    def fed(self, tables: Mapping[str, Piecewise]) -> "Setup":
        """With some settings or outputs following samples. This compiles once for the same names."""
        blank = dict.fromkeys(tables, Piecewise.series([0], [0]))
        model = self.model.variant(("fed", *tables), lambda: self.extended(signals=blank).model)
        return replace(self, model=model.fed(tables))

    def at(self, values: Mapping[str, float]) -> "Setup":
        """With other values for settings that do not change the equations."""
        return replace(self, values={**self.values, **values})

    def timeline(self, free: Collection[str] = ()) -> Timeline:
        return Timeline(self.model, self.model.settings(self.values), free)
