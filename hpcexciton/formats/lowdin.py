"""Löwdin's orthogonalisation: the orthonormal orbitals that are closest to the given ones."""

from dataclasses import replace

import numpy as np

from hpcexciton.arrays import Array, adjoint, batches, grid_indices, peak
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.errors import InputError
from hpcexciton.findings import note, warning
from hpcexciton.formats.operators import CellOperator, mesh_points
from hpcexciton.formats.reading import Reading
from hpcexciton.lazy import ducc0

TOLERANCE = 1e-5  # eV, on H(k) between the points of the mesh
HOPELESS = 1e-2  # eV: from this error, the next mesh cannot reach the tolerance
SMALLEST_BLOCK = 1e-7  # eV
LEAST_EIGENVALUE = 1e-8  # of S(k)
MOST_ELEMENTS = 2**25  # on the mesh: 0.5 GB
MOST_POINTS = 2**16


def _exact(name: str, hamiltonian: CellOperator, overlap: CellOperator, k_kd: Array) -> Array:
    """S^(-1/2) H S^(-1/2) at each k."""
    value_kn, vector_kgn = np.linalg.eigh(overlap.at(k_kd))
    if value_kn.min() < LEAST_EIGENVALUE:
        raise InputError(
            f"{name}: the overlap is not positive definite: S(k) has an eigenvalue of "
            f"{value_kn.min():.3g}. Check it, or keep the overlaps with more distant cells."
        )
    root_kgg = vector_kgn / np.sqrt(value_kn[:, None]) @ adjoint(vector_kgn)
    return root_kgg @ hamiltonian.at(k_kd) @ root_kgg


def _on_mesh(
    name: str, hamiltonian: CellOperator, overlap: CellOperator, shape_d: Array, basis_dd: Array
) -> CellOperator:
    """The Fourier transform of the exact H(k) over a mesh along these lattice vectors."""
    count, index_kd = hamiltonian.count, grid_indices(shape_d)
    k_kd = mesh_points(shape_d) @ np.linalg.inv(basis_dd).T
    # For real orbitals H(−k) is the conjugate of H(k), so half of the mesh will do.
    opposite_k = np.ravel_multi_index(tuple(-index_kd.T), tuple(shape_d), mode="wrap")
    is_real = not (hamiltonian.value_r.imag.any() or overlap.value_r.imag.any())
    is_copy_k = is_real & (opposite_k < np.arange(len(k_kd)))
    needed_t = np.flatnonzero(~is_copy_k)
    sample_kgg = np.empty((len(k_kd), count, count), complex)
    for part in batches(len(needed_t), 64):
        exact_kgg = _exact(name, hamiltonian, overlap, k_kd[needed_t[part]])
        if is_real:
            sample_kgg[opposite_k[needed_t[part]]] = exact_kgg.conj()
        sample_kgg[needed_t[part]] = exact_kgg
    grid = sample_kgg.reshape(*shape_d, count, count)
    ducc0.fft.c2c(grid, axes=tuple(range(len(shape_d))), inorm=2, out=grid)
    cell_rd = ((index_kd + shape_d // 2) % shape_d - shape_d // 2) @ basis_dd
    is_kept_r = np.array([peak(block_gg) > SMALLEST_BLOCK for block_gg in sample_kgg])
    is_kept_r[0] = True
    return CellOperator(cell_rd[is_kept_r], sample_kgg[is_kept_r]).hermitian()[0]


def _shapes(lattice: Lattice, count: int) -> list[Array]:
    """Growing meshes, each of which covers a round region of cells."""
    spacing_d = 2 * np.pi / np.linalg.norm(lattice.reduced.reciprocal.vectors_da, axis=1)
    reach, most = 3 * lattice.constant, min(MOST_POINTS, MOST_ELEMENTS // count**2)
    shapes: list[Array] = []
    while True:
        shape_d = 2 * np.ceil(reach / spacing_d).astype(int) + 1
        if shapes and shape_d.prod() > most:
            return shapes
        shapes.append(shape_d)
        reach *= 1.4


def orthogonalised(reading: Reading) -> Reading:
    """The model in the new orbitals, whose hoppings reach further than the old ones.

    They come from a Fourier transform over a mesh, which grows until they fit on it.
    """
    assert reading.overlap is not None
    norm_g, lattice = reading.overlap.home.diagonal().real, Lattice(reading.cell_da)
    if norm_g.min() <= 0:
        raise InputError(f"{reading.name}: the overlap of an orbital with itself must be positive.")
    scale_gg = 1 / np.sqrt(norm_g[:, None] * norm_g)
    hamiltonian, overlap = (
        CellOperator(operator.cell_rd, operator.value_r * scale_gg)
        for operator in (reading.hamiltonian, reading.overlap)
    )
    basis_dd = np.rint(lattice.fractional(lattice.reduced.vectors_da)).astype(int)
    probe_kd = np.random.default_rng(0).random((8, lattice.dimension))
    wanted_kgg = _exact(reading.name, hamiltonian, overlap, probe_kd)
    shapes = _shapes(lattice, len(norm_g))
    while True:
        result = _on_mesh(reading.name, hamiltonian, overlap, shapes.pop(0), basis_dd)
        miss_kgg = result.at(probe_kd) - wanted_kgg
        if peak(miss_kgg) < TOLERANCE or not shapes:
            break
        if peak(miss_kgg) > HOPELESS and len(shapes) > 1:
            shapes.pop(0)
    error = float(np.linalg.norm(miss_kgg, 2, axis=(1, 2)).max())
    notes = [
        note(
            f"The orbitals overlap, and were orthogonalised (Löwdin); the bands hold to about "
            f"{error * 1000:.1g} meV. Each is taken as a point on its atom, so dipoles within "
            "an atom, as from s to p, are missing."
        )
    ]
    if error > 1e-3:
        notes.append(
            warning(
                f"the orthogonalised hoppings reach too far to be kept whole, and the bands "
                f"are off by up to {error:.2g} eV. Use a basis that is less nearly dependent."
            )
        )
    return replace(reading, hamiltonian=result, overlap=None, notes=reading.notes + notes)
