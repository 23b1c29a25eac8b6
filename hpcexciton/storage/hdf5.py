"""Writes HDF5 files that appear whole or not at all, from arrays that are spread over ranks."""

import os
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.errors import RunError
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.team import Team
from hpcexciton.storage import disk
from hpcexciton.storage.scales import SHARED, attach_scales, lacking_scales

PIECE_BYTES = 2**28  # of one write by one rank: MPI-IO fails at 2 GB
NO_LOCKS = "no file locks"


class Split(Frozen):
    """This rank holds `part` of the `total` entries along `axis`."""

    axis: int
    part: slice
    total: int

    @property
    def index(self) -> tuple[slice, ...]:
        return (slice(None),) * self.axis + (self.part,)


class Field(Frozen):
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


def obstacle(team: Team, folder: Path | None) -> str | None:
    """Why the ranks must write in turn, or None if they can write at once."""
    if not all(team.collect(is_parallel())):
        return "serial h5py"
    # MPI-IO takes locks of its own on network file systems, and aborts if it gets none.
    if folder is not None and not team.on_root(lambda: disk.has_locks(folder)):
        return NO_LOCKS
    return None


def _open(path: Path, mode: str) -> Any:
    """Without a lock, which many clusters cannot give. No file is read before it is whole."""
    version = library().version.hdf5_version_tuple
    has_switch = version >= (1, 12, 1) or (1, 10, 7) <= version < (1, 11)
    return library().File(path, mode, **({"locking": False} if has_switch else {}))


def write(
    path: Path,
    fields: Fields,
    attributes: Mapping[str, Any],
    team: Team,
    scratch: Path,
    finish: Callable[[Path], None] = lambda _: None,
) -> None:
    """Write a draft in the folder `scratch`, and move it over `path` once it is on the disk.

    All ranks call `finish` on the draft before that.
    """
    with _draft(path, team, scratch) as draft:
        _write_draft(draft, fields, attributes, team)
        finish(draft)
        team.on_root(lambda: disk.commit(draft, path))


def probe(path: Path, team: Team, scratch: Path) -> None:
    """Fail now if `write` would fail later: write a small draft from all ranks, and read it."""
    mine = Split(0, slice(team.rank, team.rank + 1), team.size)
    library()  # all ranks load it now, or else they would do so one after another

    def read_back() -> None:
        with reading(draft) as file:
            if not file["ones"][()].all():
                raise OSError("what the ranks wrote did not all arrive")
        draft.unlink()

    with _draft(path, team, scratch) as draft:
        if not all(team.collect(disk.appears(scratch))):
            raise OSError("some ranks cannot see the folder, and all nodes must share it")
        _write_draft(draft, {"ones": Field(np.ones(1), split=mine)}, {}, team)
        team.on_root(read_back)


@contextmanager
def _draft(path: Path, team: Team, scratch: Path) -> Iterator[Path]:
    draft = scratch / f"{team.broadcast(uuid.uuid4().hex)}.partial"
    try:
        yield draft
    except (OSError, RunError) as error:
        if team.rank == 0:
            with suppress(OSError):
                draft.unlink()
        cause = disk.cause_and_cure(error) if isinstance(error, OSError) else error
        raise RunError(f"cannot write {path}: {cause}") from None


def _write_draft(draft: Path, fields: Fields, attributes: Mapping[str, Any], team: Team) -> None:
    spread = {name: field for name, field in fields.items() if field.split and team.size > 1}
    team.on_root(lambda: _lay_out(draft, fields, attributes, spread))
    if spread and obstacle(team, draft.parent):
        for rank in range(team.size):
            team.on_rank(rank, lambda: _fill_alone(draft, spread))
    elif spread:
        with library().File(draft, "r+", driver="mpio", comm=team.comm) as file:
            _fill(file, spread, team)
            file.flush()
    team.collect(None)  # every rank has closed the file


def _lay_out(path: Path, fields: Fields, attributes: Mapping[str, Any], later: Fields) -> None:
    """Write all but the spread data, and claim the space for that too.

    HDF5 and MPI-IO can crash, hang or stay silent on a full disk. So the space is tried first,
    in a call that fails cleanly.
    """
    copied = lacking_scales({name: field.axes.split() for name, field in fields.items()})
    fields = fields | {axis: fields[path] for axis, path in copied.items()}
    attributes = {key: _storable(value) for key, value in attributes.items()}
    needed = 2**16 + sum(len(str(value).encode()) for value in attributes.values())
    needed += sum(
        4096 + np.asarray(f.data).itemsize * int(np.prod(f.shape)) for f in fields.values()
    )
    path.write_bytes(b"")
    disk.claim(path, needed)
    with _open(path, "w") as file:
        file.attrs.update(attributes)
        made = {name: _create(file, name, field, name in later) for name, field in fields.items()}
        axes_of = {name: field.axes.split() for name, field in fields.items()}
        attach_scales(library().h5ds, made, axes_of)
    disk.claim(path, path.stat().st_size)


def _create(file: Any, name: str, field: Field, is_written_later: bool) -> Any:
    """By h5py's low-level calls, since its usual ones cost a small job a twentieth of its time."""
    h5py, data = library(), np.asarray(field.data, order="C")
    options, links = (
        h5py.h5p.create(kind) for kind in (h5py.h5p.DATASET_CREATE, h5py.h5p.LINK_CREATE)
    )
    options.set_obj_track_times(False)
    links.set_create_intermediate_group(True)
    if is_written_later:
        options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    kind, space = h5py.h5t.py_create(data.dtype, logical=True), h5py.h5s.create_simple(field.shape)
    dataset = h5py.h5d.create(file.id, name.encode(), kind, space, options, links)
    if not is_written_later:
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, data)
    if field.description:
        _describe(dataset, field)
    return dataset


def _describe(dataset: Any, field: Field) -> None:
    h5py = library()
    kind, scalar = _text_type(), h5py.h5s.create(h5py.h5s.SCALAR)
    for name in ("units", "description", "axes"):
        text = np.array(getattr(field, name), h5py.string_dtype())
        h5py.h5a.create(dataset, name.encode(), kind, scalar).write(text)
    for dimension, label in enumerate(field.axes.split()):
        h5py.h5ds.set_label(dataset, dimension, label.encode())


@cache
def _text_type() -> Any:
    return library().h5t.py_create(library().string_dtype(), logical=True)


def _storable(value: Any) -> Any:
    """HDF5 takes only UTF-8, and the name of a folder need not be that."""
    if not isinstance(value, str):
        return value
    return value.encode(errors="surrogateescape").decode(errors="replace")


def _fill_alone(path: Path, fields: Fields) -> None:
    with _open(path, "r+") as file:
        _fill(file, fields, Team())
    disk.sync(path)


def _fill(file: Any, fields: Fields, writers: Team) -> None:
    """All `writers` make the same number of writes, of which some may be empty."""
    h5py = library()
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    if writers.size > 1:
        transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    for name, field in fields.items():
        if field.split is None or not np.prod(field.shape):
            continue
        axis, corner = field.split.axis, [0] * len(field.shape)
        corner[axis] = field.split.part.start
        count = int(writers.max(field.data.nbytes)) // PIECE_BYTES + 1
        for piece in np.array_split(field.data, count, axis):
            _write_block(file[name].id, np.ascontiguousarray(piece), tuple(corner), transfer)
            corner[axis] += piece.shape[axis]


def _write_block(dataset: Any, data: Any, corner: tuple[int, ...], transfer: Any) -> None:
    # The low-level calls let a rank with no data take part in a collective write.
    in_file = dataset.get_space()
    if data.size:
        in_file.select_hyperslab(corner, data.shape)
        in_memory = library().h5s.create_simple(data.shape)
    else:
        data, in_memory = np.zeros(1, data.dtype), library().h5s.create_simple((1,))
        in_file.select_none()
        in_memory.select_none()
    dataset.write(in_memory, in_file, data, dxpl=transfer)


@contextmanager
def reading(path: Path) -> Iterator[Any]:
    try:
        file = _open(path, "r")
    except OSError as error:
        if "locking" not in str(error):
            raise
        file = library().File(path, "r")  # the caller has it open too, and the settings must match
    with file:
        yield file


def datasets(group: Any) -> dict[str, Any]:
    """Every dataset below a group, by its path from that group."""
    names: list[str] = []
    group.visit(names.append)
    names = [name for name in names if group.name != "/" or name not in SHARED]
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
