"""The model, validated once."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from verifstab.arrays import Array, as_array, as_choice, as_matrix, as_number, shape_text, symmetric_part
from verifstab.errors import InputError
from verifstab.limits import MAX_CHANNELS, MAX_INPUTS, MAX_STATES, MAX_SYSTEM_ENTRIES
from verifstab.linalg.time_domain import TIME_DOMAINS, TimeDomain
from verifstab.model.expression import Expression
from verifstab.model.interop import plant_parts
from verifstab.model.ranges import Range, as_latency
from verifstab.model.transfer import plant_arguments
from verifstab.model.weights import Weights, as_weight
from verifstab.text import counted

if TYPE_CHECKING:
    from verifstab.linalg.closed_loop import ClosedLoop

TIMES = tuple(TIME_DOMAINS)

_SINGULAR = 1e15  # a condition number, after scaling rows and columns, past which a solve keeps no digit
_NOT_OUTPUTS = (
    ". Here C and D are noise matrices, as in dX = (AX + Bu) dt + (CX + Du) dW, and not the output matrices "
    "of y = Cx + Du. Output matrices are called H and J, and state feedback does not use them"
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class System:
    """A linear system with multiplicative noise, under the feedback u = Kx.

        continuous   dX   = (AX + Bu) dt + sum_i (C_i X + D_i u) dW_i
        discrete     X[+] =  AX + Bu     + sum_i (C_i X + D_i u) w_i

    The W_i are independent standard Brownian motions (Ito's calculus), and the w_i are uncorrelated and white,
    with mean 0 and variance 1. The continuous model is (2.1) of Zhang and Jia, with any number of channels.

    Args:
        A: The state matrix, n x n. Every entry of every matrix must be exactly a double.
        B: The input matrix, n x m. A flat list serves for one column. Left out, the system has no input.
        C: Noise that multiplies the state: an n x n matrix, or a list of them. It is not an output matrix.
        D: Noise that multiplies the input: an n x m matrix, or a list. Where only one of C and D is given, the
            other is zero.
        time: "continuous", which is the default, or "discrete".
        name: What summaries and reports call the system.
        Q: The state weight that `stabilize` uses where the call gives none.
        R: Likewise the input weight.
        sigma0: Likewise E xx' of the initial state.
        K: The gain that `certify` uses where the call gives none.
        E: An invertible mass matrix, for E dX = ... or E X[+] = ... Certificates state it as it is given.
        H: The measurement y = HX + Ju that a `controller` sees. Left out, it is the identity.
        J: The feedthrough of that measurement.
        G: In place of A, B, H and J, a transfer function as text in s or z, whose coefficients are doubles. A `Family`
            takes any other.
        latency: The plant's own dead time, or (low, high).
        period: The time of one step of a discrete plant, where it is known.
        offers_state: x may be fed back as well as y, as on a model from `from_control`. A gain is then on x, and so is
            a controller that fits x and does not fit y.
        N: The cross weight, n x m, of the stage cost x'Qx + 2x'Nu + u'Ru.
        W: The covariance (in continuous time, the intensity) of noise that is added to the state equation.
        notes: What was assumed in making this model. Every result about it repeats them.

    Raises:
        InputError: Where shapes disagree, or an entry is not a finite double.
    """

    A: Array
    B: Array
    C: tuple[Array, ...]
    D: tuple[Array, ...]
    time: str
    name: str | None
    Q: Array | None
    R: Array | None
    sigma0: Array | None
    K: Array | None
    E: Array | None
    H: Array | None
    N: Array | None
    W: Array | None
    notes: tuple[str, ...]
    J: Array | None
    latency: Range | None
    period: float | None
    offers_state: bool
    # These say where the system came from. They are no arguments of a copy, which keeps them.
    G: str | None  # the transfer function that it realizes, where the user never chose its states
    has_input: bool  # without one, B is a column of zeros
    open_outputs: bool  # its file has models of it whose outputs differ or cannot be read, so y = x may not be meant

    def __init__(
        self,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        D: Any = None,
        time: str | None = None,
        *,
        name: str | None = None,
        Q: Any = None,
        R: Any = None,
        sigma0: Any = None,
        K: Any = None,
        E: Any = None,
        H: Any = None,
        N: Any = None,
        W: Any = None,
        notes: Iterable[str] = (),
        J: Any = None,
        G: str | None = None,
        latency: Any = None,
        period: float | None = None,
        offers_state: bool = False,
    ) -> None:
        if not isinstance(offers_state, bool):
            raise InputError(f"offers_state must be true or false, not {offers_state!r:.40}")
        if name is not None and not isinstance(name, str):
            raise InputError(f"name must be text, not {name!r:.40}")
        if G is not None:
            given = dict(zip("ABCDEHJKNW", (A, B, C, D, E, H, J, K, N, W), strict=True))
            form = _in_doubles(plant_arguments(G, {}, given | {"time": time, "latency": latency}))
            (A, B, E, H, J), time, latency = map(form.get, "ABEHJ"), form["time"], form.get("latency", latency)
        time = "continuous" if time is None else time
        A, has_input = _state_matrix(A), B is not None
        B = _input_matrix(B if has_input else np.zeros((len(A), 1)), len(A))
        n, m = B.shape
        C, D = _channels(C, D, n, m)
        vars(self).update(A=A, B=B, C=C, D=D, time=as_choice(time, "time", TIMES), name=name)
        vars(self).update(
            Q=None if Q is None else as_weight(Q, "Q", n),
            R=None if R is None else as_weight(R, "R", m),
            sigma0=None if sigma0 is None else as_weight(sigma0, "Sigma0", n),
            K=None if K is None else self.checked_gain(K),
            E=None if E is None else _mass_matrix(E, n),
            H=None if H is None else _measurement(H, n),
            N=None if N is None else as_matrix(N, "N", n, m, "states by inputs"),
            W=None if W is None else as_weight(W, "W", n),
            notes=tuple(notes),
            latency=as_latency(latency),
            period=None if period is None else as_number(period, "period", above=0),
        )
        vars(self).update(J=_feedthrough(J, self.outputs, m), G=G, has_input=has_input)
        vars(self).update(offers_state=offers_state, open_outputs=False)
        if self.period and not self.discrete:
            raise InputError(
                "a model's own period is that of a discrete model, and this one is continuous; say that its time is "
                "discrete, or give the controller's period with --period H"
            )
        if not has_input and (self.latency or any(np.any(M) for M in (*D, self.J, self.K))):
            raise InputError("the system has no B, and so no input for its D, J, K or latency; give B too")

    @classmethod
    def from_control(cls, ss: Any, C: Any = None, D: Any = None, **extras: Any) -> "System":
        """A model of python-control or scipy.signal, with its kind of time and its period.

        The object's own C and D are outputs, and become H and J. The `C` and `D` given here are noise. A gain is on
        the state, and so is a controller that is as wide as x, unless there are as many outputs.
        """
        parts = plant_parts(ss, extras.pop("time", None))
        if extras.get("H") is not None:  # another measurement, to which the object's feedthrough does not belong
            parts.pop("J", None)
        parts["offers_state"] = "G" not in parts and extras.get("H") is None
        return cls(C=C, D=D, **parts | {key: value for key, value in extras.items() if value is not None})

    def replace(self, **changes: Any) -> "System":
        """A copy with some of the arguments changed."""
        arguments = {field.name: getattr(self, field.name) for field in fields(self)}
        origin = {key: arguments.pop(key) for key in ("G", "open_outputs")}
        if not arguments.pop("has_input") and not np.any(changes.get("B")):
            changes["B"] = None
        return System(**arguments | changes).marked(**origin)

    def marked(self, **origin: Any) -> "System":
        """A copy that says where it came from, in its `G` or `open_outputs`."""
        system = System.__new__(System)
        vars(system).update({field.name: getattr(self, field.name) for field in fields(self)} | origin)
        return system

    @cached_property
    def explicit(self) -> "System":
        """The system with E divided out in floating point. Searches and simulations use it, and no proof does."""
        if self.E is None:
            return self
        parts = [self.A, self.B, *self.C, *self.D, *([] if self.W is None else [self.W])]
        A, B, *rest = np.hsplit(np.linalg.solve(self.E, np.hstack(parts)), np.cumsum([M.shape[1] for M in parts[:-1]]))
        W = None if self.W is None else symmetric_part(np.linalg.solve(self.E, rest.pop().T))
        return self.replace(A=A, B=B, C=rest[: self.channels], D=rest[self.channels :], E=None, W=W)

    @property
    def n(self) -> int:
        """The number of states."""
        return self.B.shape[0]

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.B.shape[1]

    @property
    def outputs(self) -> int:
        """The number of measurements in y = Hx."""
        return self.n if self.H is None else len(self.H)

    @property
    def channels(self) -> int:
        """The number of noise channels."""
        return len(self.C)

    @property
    def discrete(self) -> bool:
        return self.time == "discrete"

    @property
    def domain(self) -> TimeDomain:
        """The formulas of the system's kind of time."""
        return TIME_DOMAINS[self.time]

    def checked_gain(self, K: Any) -> Array:
        """K as an m x n array. Raises `InputError` where it has another shape."""
        return as_matrix(K, "K", self.m, self.n, "inputs by states, for u = Kx")

    def weights(self, Q: Any = None, R: Any = None, sigma0: Any = None, N: Any = None) -> Weights:
        """The given weights, else the system's own, else identities."""
        return Weights.checked(
            self.n,
            self.m,
            self.Q if Q is None else Q,
            self.R if R is None else R,
            self.sigma0 if sigma0 is None else sigma0,
            self.N if N is None else N,
        )

    def closed_loop(self, K: Array) -> tuple[Array, list[Array]]:
        """A + BK and each C_i + D_i K, in floating point, with any E divided out."""
        plant = self.explicit
        return plant.A + plant.B @ K, [C + D @ K for C, D in zip(plant.C, plant.D, strict=True)]

    def loop(self, K: Array) -> "ClosedLoop":
        """The closed loop under u = Kx, as an operator."""
        from verifstab.linalg.closed_loop import ClosedLoop  # brings SciPy, which reading a file does not need

        return ClosedLoop(*self.closed_loop(K), self.domain)

    def model_dict(self) -> dict[str, Any]:
        """The model alone, as a certificate states it."""
        return {
            "time": self.time,
            "A": self.A.tolist(),
            "B": self.B.tolist(),
            "C": [C.tolist() for C in self.C],
            "D": [D.tolist() for D in self.D],
            **({} if self.E is None else {"E": self.E.tolist()}),
        }

    def to_dict(self) -> dict[str, Any]:
        """The content of a system file."""
        named = {} if self.name is None else {"name": self.name}
        extras = {"H": self.H, "Q": self.Q, "R": self.R, "N": self.N, "Sigma0": self.sigma0, "W": self.W, "K": self.K}
        stated = {key: M.tolist() for key, M in (extras | {"J": self.J}).items() if M is not None}
        stated |= {"latency": list(self.latency)} if self.latency else {}
        stated |= {"period": self.period} if self.period else {}
        stated |= {"offers_state": True} if self.offers_state and stated.keys() & {"H", "J"} else {}
        return named | {key: M for key, M in self.model_dict().items() if key != "B" or self.has_input} | stated

    def describe(self) -> str:
        noise = counted(self.channels, "noise channel") if self.channels else "no noise"
        mass = "" if self.E is None or self.G else ", a mass matrix"  # a realization's E is no mass
        inputs = counted(self.m, "input") if self.has_input else "no input"
        return f"{counted(self.n, 'state')}, {inputs}, {noise}, {self.time} time{mass}"

    def __repr__(self) -> str:
        return f"<System{'' if self.name is None else ' ' + repr(self.name)}: {self.describe()}>"


def as_system(value: Any) -> System:
    if isinstance(getattr(value, "nominal", None), System):
        raise InputError(
            "this takes one plant, not a family of them; give a file with no parameters, or in Python family.nominal"
        )
    if not isinstance(value, System):
        raise InputError(
            f"expected a verifstab.System, a model of python-control or scipy.signal, or a transfer function as text, "
            f"not {type(value).__name__}; build one with System(A, B, C, D) or verifstab.load(path)"
        )
    return value


def _in_doubles(form: dict[str, Any]) -> dict[str, Any]:
    if any(isinstance(entry, Expression) for role in "ABEJ" for row in form[role] for entry in row):
        raise InputError(
            "no doubles hold this transfer function's realization exactly; pass it as it is to certify or stabilize, "
            "or use Family(G=...)"
        )
    return form


def _state_matrix(value: Any) -> Array:
    if value is None:
        raise InputError("a system needs its state matrix A, or a transfer function G")
    # Judged before conversion too, so that a huge sparse matrix is never made dense.
    order = max(getattr(value, "shape", None) or (len(value) if isinstance(value, list | tuple) else 0,))
    if order > MAX_STATES:
        raise InputError(f"A has {order:,} rows or columns, past the limit of {MAX_STATES:,} states")
    A = as_array(value, "A")
    if A.ndim < 2 and A.size == 1:
        A = A.reshape(1, 1)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or A.size == 0:
        raise InputError(f"A must be a square matrix with at least one row, but is {shape_text(A)}")
    return A


def _input_matrix(value: Any, n: int) -> Array:
    if max(getattr(value, "shape", None) or (0,)) > max(MAX_STATES, MAX_INPUTS):
        raise InputError(f"B is {shape_text(value)}, past the limit of {MAX_STATES:,} states or {MAX_INPUTS:,} inputs")
    B = as_array(value, "B")
    if B.ndim < 2 and B.size and n in (1, B.size):
        B = B.reshape(n, -1)
    if B.ndim != 2 or len(B) != n or B.size == 0:
        hint = "; is it transposed?" if B.ndim == 2 and B.shape[1] == n and B.size else ""
        raise InputError(
            f"B must have {counted(n, 'row')}, like A, and a column for each input, but is {shape_text(B)}{hint}"
        )
    if B.shape[1] > MAX_INPUTS:
        raise InputError(f"B has {B.shape[1]:,} columns, past the limit of {MAX_INPUTS:,} inputs")
    return B


def _mass_matrix(value: Any, n: int) -> Array | None:
    E = as_matrix(value, "E", n, n, "states by states")
    if np.array_equal(E, np.eye(n)):
        return None
    with np.errstate(all="ignore"):
        scaled = E / np.abs(E).max(axis=1, keepdims=True)
        scaled = scaled / np.abs(scaled).max(axis=0)
        if not np.linalg.cond(scaled, 1) < _SINGULAR:
            raise InputError(
                "E is singular, or as near it as doubles can tell, and a mass matrix must be invertible; "
                "solve the algebraic equations for their states, and give the system that is left"
            )
    return E


def _measurement(value: Any, n: int) -> Array | None:
    H = as_array(value, "H")
    H = as_matrix(H, "H", max(len(H), 1) if H.ndim == 2 else 1, n, "measurements by states, for y = Hx")
    return None if np.array_equal(H, np.eye(n)) else H


def _feedthrough(value: Any, p: int, m: int) -> Array | None:
    if value is None or (np.size(J := as_array(value, "J")) == 1 and not J.any()):
        return None
    J = as_matrix(J, "J", p, m, "measurements by inputs, for y = Hx + Ju")
    return J if J.any() else None


def _channels(C: Any, D: Any, n: int, m: int) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    Cs, Ds = _listed(C), _listed(D)
    count = max(len(Cs), len(Ds))
    if count > MAX_CHANNELS:
        raise InputError(f"C and D have {count:,} noise channels, past the limit of {MAX_CHANNELS:,}")
    if (count + 1) * n * (n + m) > MAX_SYSTEM_ENTRIES:
        raise InputError(f"A, B, C and D together are past the limit of {MAX_SYSTEM_ENTRIES:,} entries")
    state_noise = _noise(Cs or [np.zeros((n, n))] * count, "C", n, n, "states by states")
    input_noise = _noise(Ds or [np.zeros((n, m))] * count, "D", n, m, "states by inputs")
    if len(state_noise) != len(input_noise):
        raise InputError(
            f"C has {counted(len(Cs), 'noise channel')} but D has {len(Ds)}; "
            "give one of each for every channel, with zeros where a channel has none"
        )
    return state_noise, input_noise


def _listed(value: Any) -> list[Any]:
    """One matrix or several, as a list of matrices."""
    if value is None:
        return []
    depth, first = 0, value
    while isinstance(first, list | tuple) and first and depth < 3:
        depth, first = depth + 1, first[0]
    is_empty = len(value) == 0 if isinstance(value, list | tuple) else getattr(value, "shape", None) == (0,)
    return list(value) if is_empty or depth + len(getattr(first, "shape", ())) >= 3 else [value]


def _noise(matrices: list[Any], name: str, rows: int, columns: int, meaning: str) -> tuple[Array, ...]:
    checked = []
    for index, matrix in enumerate(matrices, start=1):
        label = name if len(matrices) == 1 else f"{name} (channel {index})"
        array = as_array(matrix, label)
        try:
            checked.append(as_matrix(array, label, rows, columns, meaning))
        except InputError as error:
            raise InputError(str(error).rstrip("?").removesuffix("; is it transposed") + _NOT_OUTPUTS) from None
    return tuple(checked)
