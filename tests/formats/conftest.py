import numpy as np
import pytest
from scipy.io import savemat

from tests.formats.matlab73 import save73


@pytest.fixture
def write(tmp_path):
    def to(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return to


@pytest.fixture
def save(tmp_path):
    """Save variables as a MAT-file of version "4", "6", "7" or "7.3", or as "npz"."""

    def to(version="7", stem="plant", **variables):
        path = tmp_path / f"{stem}.{'npz' if version == 'npz' else 'mat'}"
        if version == "npz":
            np.savez(path, **variables)
        elif version == "7.3":
            save73(path, variables)
        else:
            savemat(path, variables, format="4" if version == "4" else "5", do_compression=version == "7")
        return path

    return to
