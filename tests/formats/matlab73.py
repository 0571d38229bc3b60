"""Write MAT 7.3 files in the layout that MATLAB uses."""

import h5py
import numpy as np
from scipy import sparse

HEADER = b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\0\2IM"


def cell(*items):
    array = np.empty((1, len(items)), dtype=object)
    for k, item in enumerate(items):
        array[0, k] = item
    return array


def save73(path, variables):
    """A callable stands for something irregular, and is called with the group and the name."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put(file, name, value)
    with open(path, "r+b") as file:
        file.write(HEADER)


def _put(group, name, value):
    if callable(value):
        return value(group, name)
    if isinstance(value, dict):
        item, matlab_class = group.create_group(name), "struct"
        for field, member in value.items():
            _put(item, field, member)
    elif sparse.issparse(value):
        item, matlab_class, columns = group.create_group(name), "double", sparse.csc_array(value)
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        item["jc"] = columns.indptr.astype("u8")
        if columns.nnz:
            item["data"], item["ir"] = columns.data, columns.indices.astype("u8")
    elif isinstance(value, str):
        item, matlab_class = group.create_dataset(name, data=[[ord(char)] for char in value], dtype="u2"), "char"
    elif (value := np.atleast_2d(value)).dtype == object:
        store = group.file.require_group("#refs#")
        references = [[_put(store, f"r{len(store)}", member).ref] for member in value.ravel()]
        item, matlab_class = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
    elif not value.size:
        item, matlab_class = group.create_dataset(name, data=value.shape, dtype="u8"), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        item = group.create_dataset(name, data=value.T)
        matlab_class = {"float64": "double", "float32": "single"}.get(value.dtype.name, value.dtype.name)
    item.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return item
