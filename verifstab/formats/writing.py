"""Write systems and logs."""

import json
from typing import Any

import numpy as np

from verifstab.formats.atomic import StrPath, atomic_writer, write_atomically
from verifstab.system import System


def write_system(system: System, path: StrPath) -> None:
    write_atomically(path, (json.dumps(system.to_dict()) + "\n").encode())


def write_trajectories(trajectories: Any, path: StrPath) -> None:
    stated = {} if trajectories.time is None else {"time": trajectories.time}
    with atomic_writer(path) as file:
        np.savez(file, t=trajectories.t, x=trajectories.x, u=trajectories.u, **stated)
