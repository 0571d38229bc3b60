"""Read a system, a gain, weights, logs, a certificate or a result from a file."""

import io
from typing import Any

import numpy as np

from verifstab.arrays import Array, as_matrix
from verifstab.errors import InputError
from verifstab.formats.jsontext import parse_json, read_bytes
from verifstab.system import System


def parse_assignments(items: list[str] | None, option: str) -> dict[str, str]:
    assignments = {}
    for item in items or []:
        name, _, source = item.partition("=")
        if not name or not source:
            raise InputError(f"{option} takes NAME=SOURCE, not {item!r}")
        assignments[name] = source
    return assignments


def _content(path: Any) -> Any:
    data = read_bytes(path)
    return dict(np.load(io.BytesIO(data))) if data.startswith(b"PK") else parse_json(data, str(path))


def load(path: Any, *, matrices: Any = None, no_noise: bool = False, time: Any = None, columns: Any = None) -> Any:
    content = _content(path)
    if content.get("format") == "verifstab-certificate":
        return content
    if content.get("format") == "verifstab-result":
        from verifstab.reporting.stored import result_from_dict

        return result_from_dict(content)
    return read_trajectories(path, columns) if "x" in content else read_system(path, matrices, no_noise, time)


def read_system(path: Any, matrices: Any = None, no_noise: bool = False, time: Any = None) -> System:
    content = _content(path)
    content["sigma0"] = content.pop("Sigma0", None)
    content.setdefault("time", time or "continuous")
    return System(**content)


def read_gain(path: Any, n: int, m: int, matrices: Any = None) -> Array:
    content = _content(path)
    gain = content.get("K", content.get("gain")) if isinstance(content, dict) else content
    return as_matrix(gain, f"{path}: K", m, n, "inputs by states, for u = Kx")


def read_weights(path: Any, matrices: Any = None) -> dict[str, Any]:
    content = _content(path)
    return {key.replace("S", "s"): content[key] for key in ("Q", "R", "Sigma0") if key in content}


def read_trajectories(path: Any, columns: Any = None) -> Any:
    from verifstab.learning.trajectories import Trajectories

    content = _content(path)
    return Trajectories(content["t"], content["x"], content["u"], str(content["time"]) if "time" in content else None)
