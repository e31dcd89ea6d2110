"""A number that a search may change."""

from dataclasses import dataclass

import numpy as np

from eqmodel.numerics.nlp.scaling import variable_scale


@dataclass(frozen=True)
class Variable:
    name: str
    guess: float
    scale: float
    low: float = -np.inf
    high: float = np.inf

    @staticmethod
    def fixed(name: str, value: float) -> "Variable":
        """A number that changes between solves, which as a variable needs no new functions."""
        return Variable(name, value, abs(value) or 1.0, value, value)

    @property
    def span(self) -> float:
        """Its range, or ten times its size if that is less, as it is without bounds."""
        return min(self.high - self.low, 10 * self.scale)

    def snapped(self, value: float) -> float:
        """An interior-point method stops just short of a bound."""
        for bound in (self.low, self.high):
            if abs(value - bound) < 1e-8 * self.scale:
                return bound
        return min(max(value, self.low), self.high)


def free_variable(name: str, start: float, low: float, high: float) -> Variable:
    guess = float(np.clip(start, low, high))
    return Variable(name, guess, variable_scale(guess, low, high), low, high)
