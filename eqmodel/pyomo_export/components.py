"""Pyomo components that print by name, and variables that keep their scaling and their rules in order."""

from typing import Any

from pyomo.core.base.expression import ExpressionData, IndexedExpression
from pyomo.core.base.var import IndexedVar, VarData

from eqmodel.errors import unknown_name


class _NamedExpressionData(ExpressionData):
    __slots__ = ()

    def _to_string(self, values: Any, verbose: bool, smap: Any) -> str:
        return super()._to_string(values, verbose, smap) if verbose else self.name


class NamedExpression(IndexedExpression):
    """Within another expression, an entry prints as its name. Written out, one balance would fill pages."""

    _ComponentDataClass = _NamedExpressionData


class _ScaledData(VarData):
    __slots__ = ()

    def fix(self, *value: Any, **options: Any) -> None:
        super().fix(*value, **options)
        self.update_scaling()

    def unfix(self) -> None:
        super().unfix()
        self.update_scaling()

    def update_scaling(self) -> None:
        factors, index = self.parent_block().component("scaling_factor"), self.index()
        if factors is not None and self.fixed:
            factors.pop(self, None)
        elif factors is not None:
            factors.setdefault(self, 1 / self.parent_component().sizes[index if isinstance(index, str) else index[0]])


class ScaledVar(IndexedVar):
    """An entry has a scaling factor only while it is free, since Pyomo warns at each solve of any other.

    `sizes` has the size of each name.
    """

    _ComponentDataClass = _ScaledData
    sizes: dict[str, float]


class _SettingData(_ScaledData):
    __slots__ = ()

    def fix(self, *value: Any, **options: Any) -> None:
        super().fix(*value, **options)
        self._leave_rule()

    def unfix(self) -> None:
        super().unfix()
        self._leave_rule()

    def _leave_rule(self) -> None:
        model, name = self.parent_block(), self.index()
        if name in model.rule and model.rule[name].active:
            model.rule[name].deactivate()
            if model.component("scaling_factor") is not None:
                model.scaling_factor.pop(model.rule[name], None)
            low, high = model.setting.ranges[name]
            self.setlb(low if self.lb is None else self.lb)
            self.setub(high if self.ub is None else self.ub)
        if name in model.ceiling and self.fixed:
            model.ceiling[name].deactivate()
        elif name in model.ceiling:
            model.ceiling[name].activate()


class SettingVar(ScaledVar):
    """A setting that has a rule follows it until it is fixed or unfixed, as in a study.

    `ranges` has the bounds that it gets then. `absent` says why some of the plant's settings are not here.
    """

    _ComponentDataClass = _SettingData
    ranges: dict[str, tuple[float, float]]
    absent: dict[str, str]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str) and index not in self.index_set():
            reason = self.absent.get(index)
            raise KeyError(f"'{index}' {reason}" if reason else str(unknown_name("setting", index, self.index_set())))
        return super().__getitem__(index)
