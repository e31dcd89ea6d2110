"""A result as a short text."""

from eqmodel.report.result import Result


def summary(result: Result) -> str:
    names = [*result.varied, "effluent.NH4", "effluent.NOx", "effluent.TN", "TN_removal"]
    lines = [f"{result.plant}: {result.study}, {result.status}"]
    lines += [f"  {name:<16}{result[name]:>12.5g} {result.units[name]}" for name in names if name in result]
    lines += [
        f"  {limit.text}: {limit.value:.6g}, marginal {limit.marginal:.4g}" for limit in result.limits if limit.active
    ]
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in result.warnings), str(result.solver)])
