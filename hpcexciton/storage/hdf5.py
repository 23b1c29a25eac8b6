"""Writes HDF5 files that appear whole or not at all, from arrays that are spread over ranks."""

import errno
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.errors import RunError
from hpcexciton.parallel.team import Team


@dataclass(frozen=True)
class Split:
    """This rank holds `part` of the `total` entries along `axis`."""

    axis: int
    part: slice
    total: int

    @property
    def index(self) -> tuple[slice, ...]:
        return (slice(None),) * self.axis + (self.part,)


@dataclass(frozen=True)
class Field:
    """One dataset. With no `split`, rank 0's data is written. Spaces part the names in `axes`."""

    data: Any
    units: str = ""
    description: str = ""
    axes: str = ""
    split: Split | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        shape = list(np.shape(self.data))
        if self.split:
            shape[self.split.axis] = self.split.total
        return tuple(shape)


Fields = dict[str, Field]


@cache
def library() -> Any:
    """h5py. Debian's parallel build starts MPI, so it is asked for only if MPI already runs."""
    switch = "H5PY_ALWAYS_USE_MPI"
    ours = "mpi4py.MPI" in sys.modules and switch not in os.environ
    if ours:
        os.environ[switch] = "1"
    try:
        import h5py
    finally:
        if ours:
            del os.environ[switch]
    return h5py


def is_parallel() -> bool:
    return bool(library().get_config().mpi)


def write(
    path: Path, fields: Fields, attributes: Mapping[str, Any], team: Team, scratch: Path
) -> None:
    """Write a draft in the folder `scratch`, and move it over `path` once it is on the disk."""
    draft = scratch / f"{path.name}.partial"
    spread = {name: field for name, field in fields.items() if field.split and team.size > 1}
    try:
        team.on_root(lambda: _lay_out(draft, fields, attributes, spread))
        if spread and all(team.collect(is_parallel())):
            with library().File(draft, "r+", driver="mpio", comm=team.comm) as file:
                _fill(file, spread, collective=True)
                file.flush()
        elif spread:
            for rank in range(team.size):
                team.on_rank(rank, lambda: _fill_alone(draft, spread))
        team.collect(None)  # every rank has closed the file
        team.on_root(lambda: _commit(draft, path))
    except OSError as error:
        team.on_root(lambda: draft.unlink(missing_ok=True))
        reason = os.strerror(error.errno) if error.errno else error
        raise RunError(
            f"cannot write {path}: {reason}. Free some space, or write elsewhere."
        ) from None


def _lay_out(path: Path, fields: Fields, attributes: Mapping[str, Any], later: Fields) -> None:
    """Write all but the spread data, and claim the space for that too.

    HDF5 and MPI-IO can crash, hang or stay silent on a full disk. So the space is tried first,
    in a call that fails cleanly.
    """
    h5py = library()
    needed = 2**16 + sum(len(str(value).encode()) for value in attributes.values())
    needed += sum(
        4096 + np.asarray(f.data).itemsize * int(np.prod(f.shape)) for f in fields.values()
    )
    path.write_bytes(b"")
    _claim(path, needed)
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, field in fields.items():
            if name in later:
                options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                dataset = file.create_dataset(name, field.shape, field.data.dtype, dcpl=options)
            else:
                dataset = file.create_dataset(name, data=field.data)
            if field.description:
                dataset.attrs.update(
                    units=field.units, description=field.description, axes=field.axes
                )
                for dimension, label in enumerate(field.axes.split()):
                    dataset.dims[dimension].label = label
    _claim(path, path.stat().st_size)


def _claim(path: Path, size: int) -> None:
    with path.open("r+b") as file:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                    raise


def _fill_alone(path: Path, fields: Fields) -> None:
    with library().File(path, "r+") as file:
        _fill(file, fields, collective=False)
    _sync(path)


def _fill(file: Any, fields: Fields, collective: bool) -> None:
    # The low-level calls let a rank with no data take part in a collective write.
    h5py = library()
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    if collective:
        transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    for name, field in fields.items():
        if field.split is None or not np.prod(field.shape):
            continue
        data, dataset = np.ascontiguousarray(field.data), file[name].id
        in_file, in_memory = dataset.get_space(), h5py.h5s.create_simple((max(data.size, 1),))
        if data.size:
            start = tuple(
                field.split.part.start * (i == field.split.axis) for i in range(data.ndim)
            )
            in_file.select_hyperslab(start, data.shape)
            in_memory = h5py.h5s.create_simple(data.shape)
        else:
            data = np.zeros(1, data.dtype)
            in_file.select_none()
            in_memory.select_none()
        dataset.write(in_memory, in_file, data, dxpl=transfer)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _commit(draft: Path, path: Path) -> None:
    _sync(draft)
    draft.replace(path)
    with suppress(OSError):  # some file systems cannot sync a folder
        _sync(path.parent)


@contextmanager
def reading(path: Path) -> Iterator[Any]:
    with library().File(path, "r") as file:
        yield file


def datasets(group: Any) -> dict[str, Any]:
    """Every dataset below a group, by its path from that group."""
    names: list[str] = []
    group.visit(names.append)
    return {name: item for name in names if isinstance(item := group[name], library().Dataset)}


def gathered(fields: Fields, team: Team) -> Fields:
    """The same fields, whole on every rank."""

    def whole(field: Field) -> Field:
        if field.split is None:
            return field
        return replace(
            field, data=np.concatenate(team.collect(field.data), field.split.axis), split=None
        )

    return {name: whole(field) for name, field in fields.items()}
