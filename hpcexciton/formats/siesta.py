"""SIESTA's .HSX and .TSHS files, and any other Hamiltonian of sisl."""

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.formats import geometry
from hpcexciton.formats.lines import MOST_MEGABYTES
from hpcexciton.formats.operators import Operator, mesh_points
from hpcexciton.formats.reading import Reading, Spin, both_spins
from hpcexciton.input.model_tables import FileTable
from hpcexciton.input.text import read_bytes

ROUNDING = 1e-12  # what a Fourier transform leaves of a zero
# The sizes in bytes of the first Fortran records. Newer files start with their version.
_SIGNATURES = {(4, 4): "HSX", (4, 20): "TSHS", (16,): "HSX", (20,): "TSHS"}


def _record_sizes(raw: bytes, most: int | None = None) -> tuple[list[int], int]:
    """Fortran writes a record's size before and after it. Gives them, and where they stop."""
    sizes: list[int] = []
    start = 0
    while start + 8 <= len(raw) and len(sizes) != most:
        size = int.from_bytes(raw[start : start + 4], "little")
        if raw[start + 4 + size : start + 8 + size] != raw[start : start + 4]:
            break
        sizes.append(size)
        start += size + 8
    return sizes, start


def ending_for(raw: bytes) -> str | None:
    """ "HSX" or "TSHS", if these are the contents of such a file."""
    sizes = tuple(_record_sizes(raw, 2)[0])
    return _SIGNATURES.get(sizes) or _SIGNATURES.get(sizes[:1])


def read(table: FileTable) -> Reading:
    path = table.paths[0]
    try:
        import sisl
    except ImportError:
        raise InputError(
            f'{path}: SIESTA\'s files need sisl. Install it: pip install "hpcexciton[siesta]".'
        ) from None
    raw = read_bytes(path, MOST_MEGABYTES)
    ending, (sizes, stop) = ending_for(raw), _record_sizes(raw)
    if ending is None:
        raise InputError(f"{path} is no .HSX or .TSHS file. SaveHS = true makes SIESTA write one.")
    if stop != len(raw):
        raise InputError(
            f"{path}: record {len(sizes) + 1}, at byte {stop}, is truncated or damaged. "
            "Copy the file again."
        )
    # sisl goes by the name of a file, and takes none that is compressed.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plain = path
        if path.suffix != f".{ending}" or path.stat().st_size != len(raw):
            plain = Path(folder) / f"model.{ending}"
            plain.write_bytes(raw)
        try:
            hamiltonian = sisl.get_sile(str(plain)).read_hamiltonian()
        except Exception as error:
            raise InputError(f"{path}: sisl cannot read it: {error}. Write it again.") from None
    reading = from_sisl(hamiltonian, str(path), table.is_bulk)
    # sisl counts energies from the Fermi level, which the oldest .HSX files do not hold.
    return reading if sizes[0] == 16 else replace(reading, fermi_level=0.0)


def from_sisl(hamiltonian: Any, name: str, is_bulk: bool) -> Reading:
    crystal, spin = hamiltonian.geometry, hamiltonian.spin
    if getattr(spin, "is_nambu", False):
        raise InputError(f"{name}: this is a superconductor, in Nambu's form. Give an insulator.")
    shape_d = np.array(crystal.nsc)
    spins = 1 if spin.is_unpolarized or spin.is_polarized else 2

    def operator(matrix_at: Any, **options: int) -> Operator:
        # How sisl stores spin differs between its versions, but its matrices at k do not.
        k_kd = mesh_points(shape_d)
        sample_kgg = np.array(
            [matrix_at(k_d, dtype=np.complex128, format="array", **options) for k_d in k_kd]
        )
        if not np.isfinite(sample_kgg).all():
            raise InputError(f"{name}: it holds numbers that are not finite. Write it again.")
        value_rgg = np.fft.fftn(sample_kgg.reshape(*shape_d, -1), axes=(0, 1, 2), norm="forward")
        value_rgg = value_rgg.reshape(sample_kgg.shape)
        for part in (value_rgg.real, value_rgg.imag):
            part[np.abs(part) < ROUNDING] = 0
        index_rd: Array = np.rint(k_kd * shape_d).astype(int)
        return Operator((index_rd + shape_d // 2) % shape_d - shape_d // 2, value_rgg)

    def reading(**options: int) -> Reading:
        return Reading(
            name,
            geometry.whole_cell(name, crystal.cell, is_flat=shape_d[2] == 1 and not is_bulk),
            operator(hamiltonian.Hk, **options),
            np.repeat(crystal.xyz, spins * crystal.orbitals, axis=0),
            overlap=None if hamiltonian.orthogonal else operator(hamiltonian.Sk),
            atom_sa=np.array(crystal.xyz),
            single_d=shape_d == 1,
        )

    if spin.is_polarized:
        return both_spins(reading(spin=0), reading(spin=1), "the Hamiltonian is spin-polarised")
    if spin.is_unpolarized:
        return replace(reading(), spin=Spin(2, "the Hamiltonian is not spin-polarised"))
    spin_up_g = np.arange(2 * crystal.no) % 2 == 0
    return replace(reading(), spin=Spin(1, "the orbitals are spinors"), spin_up_g=spin_up_g)
