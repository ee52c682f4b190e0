"""Write a DataTree as a NetCDF file that is small, quickly made, and loses nothing."""

import io
import zlib
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_SINGLE = np.finfo(np.float32)


def rounded(values: NDArray) -> NDArray:
    """Return numbers at single precision (7 digits), which the file holds in half the space.

    They stay as they are if any is out of its range.
    """
    with np.errstate(all="ignore"):
        single = values.astype(np.float32)
    size = np.abs(single)
    doubtful = (size < _SINGLE.tiny) | (size > _SINGLE.max)
    is_safe = np.array_equal(single[doubtful], values[doubtful])
    return single.astype(float) if is_safe else values


def widened(tree: xr.DataTree) -> xr.DataTree:
    """Return a tree that has been read, with its numbers in double precision again."""
    for node in tree.subtree:
        for array in node.data_vars.values():
            if array.dtype == np.float32:
                array.variable.data, array.variable.encoding = array.values.astype(float), {}
    return tree


def to_bytes(tree: xr.DataTree) -> bytes:
    """Return the file's content. It is made in memory, as HDF5 fails badly on a full disk.

    Every array has a checksum, so that damage is an error when read, and not a wrong number.
    """
    import h5py

    # xarray takes 10 ms for each variable, and a fit has hundreds. So it writes the coordinates and
    # whatever needs encoding, and the plain arrays are added afterwards.
    groups = {node.path: node.to_dataset(inherit=False) for node in tree.subtree}
    plain = {
        path: {name: each for name, each in group.items() if _is_plain(each)}
        for path, group in groups.items()
    }
    rest = {path: group.drop_vars(plain[path]) for path, group in groups.items()}
    encoding = {
        path: {
            name: {"fletcher32": True}
            for name, array in group.items()
            if array.ndim and array.size and array.dtype.kind in "fiu"
        }
        for path, group in rest.items()
    }
    content = io.BytesIO(
        xr.DataTree.from_dict(rest).to_netcdf(engine="h5netcdf", encoding=encoding)
    )
    with h5py.File(content, "r+") as file:
        for path, arrays in plain.items():
            for name, array in arrays.items():
                _add(file[path], str(name), array)
    return content.getvalue()


def _is_plain(array: xr.DataArray) -> bool:
    """Return whether an array is of floats, with labels for each dimension and nothing more."""
    has_labels = set(array.coords) == set(array.dims)
    return array.dtype == float and array.size > 0 and has_labels and not array.attrs


def _add(group: Any, name: str, array: xr.DataArray) -> None:
    values = array.values
    if not values.ndim:
        group.create_dataset(name, data=values)
        return
    with np.errstate(all="ignore"):
        single = values.astype(np.float32)
    if array.dims[0] == "chain" and np.array_equal(single, values, equal_nan=True):
        values = single
    chunks = np.split(values, len(values)) if array.dims[0] == "chain" else [values]
    stored = group.create_dataset(
        name, values.shape, values.dtype, chunks=chunks[0].shape, shuffle=True, compression="gzip"
    )
    for i, chunk in enumerate(chunks):
        stored.id.write_direct_chunk((i,) + (0,) * (values.ndim - 1), _deflated(chunk))
    for axis, dim in enumerate(array.dims):
        stored.dims[axis].attach_scale(group[dim])


def _deflated(values: NDArray) -> bytes:
    """Return what HDF5's shuffle and gzip filters would store, with its checksum.

    Draws do not repeat, and those filters would spend nine tenths of their time in looking.
    """
    shuffled = np.ascontiguousarray(values).view(np.uint8).reshape(-1, values.itemsize).T
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return packer.compress(shuffled.tobytes()) + packer.flush()
