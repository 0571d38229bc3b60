"""The free variables that a dead time and a disk add to the LMI of a cell, and the forms that constrain them."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.packed import packed_size, unpack
from verifstab.provers.parametric import bernstein
from verifstab.provers.parametric.box import Setting
from verifstab.provers.parametric.loops import LATENCY
from verifstab.provers.parametric.program import Program, Term
from verifstab.provers.parametric.varying import Varying, form, squares


class Variables(NamedTuple):
    """Maps from the variables in which an inequality is posed."""

    wide: Array  # to w, and the free variables that follow it in `Dynamics`
    moments: Array  # to the Legendre moments xi
    deviations: Any = None  # to those of the entries

    @classmethod
    def of(cls, setting: Setting, state: Array) -> "Variables":
        """From a map to (w, xi), with the free variables at zero."""
        w, moments = np.vsplit(state, [setting.N])
        return cls(np.eye(setting.middle.E.shape[1], setting.N) @ w, moments)

    def with_free(self, first: int, units: Array) -> "Variables":
        """With further variables, which are added in these units to the rows of `wide` from `first` on."""
        added = np.eye(len(self.wide), len(units), -first) * units
        return Variables(np.hstack([self.wide, added]), np.pad(self.moments, ((0, 0), (0, len(units)))))

    def with_deviations(self, count: int) -> "Variables":
        wide, moments = (np.pad(M, ((0, 0), (0, count))) for M in (self.wide, self.moments))
        return Variables(wide, moments, np.eye(wide.shape[1])[-count:])


def flow_variables(setting: Setting) -> Variables:
    """The input behind a dead time is measured from its Padé approximant, which keeps the form nearly I."""
    variables = Variables.of(setting, setting.centre.flow)
    if setting.deployment.timing.dead_time:
        variables.wide[setting.N :][: setting.legendre.m] = setting.late() @ setting.centre.flow
    return variables.with_free(setting.N, setting.flow_units())


def jump_variables(setting: Setting) -> Variables:
    variables = Variables.of(setting, setting.centre.jump)
    if not setting.deployment.disk:
        return variables
    return variables.with_free(len(variables.wide) - setting.legendre.m, setting.sample_units())


class DeadTime:
    """The integral of c'(S + (1 + theta/h) R)c over the dead time, whose change Bessel's inequality bounds."""

    def __init__(self, setting: Setting, program: Program, v: Variables) -> None:
        self._setting, self._legendre, m = setting, setting.legendre, setting.legendre.m
        self.S, self.R = (program.unknown(packed_size(m), setting.shape.degrees) for _ in "SR")
        own = form(v.wide[setting.N :][:m, setting.size :][:, :m])
        self._decay = setting.cell.quantity(LATENCY) * setting.goal.rate if setting.goal.rate else Varying.of(0.0)
        program.require([Term(self.S, own)])
        program.require([Term(self.R, own - own * self._decay), Term(self.S, -own * self._decay)])

    def _signals(self, v: Variables) -> tuple[Varying, Varying, Varying]:
        """c, xi and d."""
        cell, late = self._setting.cell, v.wide[self._setting.N :][: self._legendre.m]
        return cell["sent"] @ v.wide, cell["flow"] * v.moments, cell["flow"] * late

    def _bessel(self, moments: Varying) -> Varying:
        """The operator from R to sum (2k + 1) xi_k'R xi_k."""
        parts = np.vsplit(np.eye(self._legendre.size), self._legendre.order)
        first, *others = (form(part @ moments) * k for k, part in zip(self._legendre.weights, parts, strict=True))
        return sum(others, first)

    def rates(self, v: Variables) -> Varying:
        """h dxi/dt."""
        now, own, past = (M @ signal for M, signal in zip(self._legendre.rates(), self._signals(v), strict=True))
        return now + own + past

    def terms(self, v: Variables) -> list[Term]:
        sent, moments, late = self._signals(v)
        bessel = self._bessel(moments)
        shared = form(sent) + bessel * self._decay
        return [Term(self.S, shared - form(late)), Term(self.R, shared - bessel)]

    def stored(self, moments: Array, h: float) -> Term:
        """A lower bound on the integral."""
        return Term(self.S, self._bessel(Varying.of(moments)) * h)

    def integral(self, x: Array, moments: Array) -> Array:
        """Its form for a polynomial history, where the dead time is known."""
        pairs = zip(self._legendre.history(), (self.S, self.R), strict=True)
        mean = sum(np.kron(weights, unpack(x[own.places[0]])) for weights, own in pairs)
        return np.asarray(self._setting.dead_time * moments.T @ mean @ moments)

    def fields(self, x: Array, unit: float) -> dict[str, Any]:
        identity = np.eye(self._legendre.m)
        S, R = (bernstein.cell(unpack(x[own.places]), identity, None, Fraction(unit))["P"] for own in (self.S, self.R))
        return {"dead_time": {"order": self._legendre.order, "S": S, "R": R}}


class Disk:
    """d = Delta z is added to the command c, for z = c + d/2 and any diagonal Delta whose gain is at most the size."""

    def __init__(self, setting: Setting, program: Program) -> None:
        self._setting, m = setting, setting.legendre.m
        self._scalings = program.unknown(m)
        added = (jump_variables if setting.deployment.timing.period else flow_variables)(setting).wide[-m:]
        for i in range(m):
            program.require([Term(self._scalings, self._squares_of_d(added[[i]][:, [i - m]] * np.eye(m)[:, [i]]))])

    def _squares_of_d(self, added: Any) -> Varying:
        return squares(added) * float(self._setting.deployment.disk or 1) ** -2

    def term(self, v: Variables) -> Term:
        """z'Dz - d'Dd / size^2."""
        cell = self._setting.cell
        added = cell["sigma"] * v.wide[-self._setting.legendre.m :]
        return Term(self._scalings, squares(cell["command"] @ v.wide + added * 0.5) - self._squares_of_d(added))

    def fields(self, x: Array, unit: float) -> dict[str, Any]:
        return {"scalings": (x[self._scalings.places.ravel()] * unit).tolist()}
