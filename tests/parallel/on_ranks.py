"""Checks that run under mpirun: python -m tests.parallel.on_ranks NAME [ARGUMENT...]."""

import sys

import numpy as np
from mpi4py import MPI

import hpcexciton
from hpcexciton.bse.bands import solve_bands
from hpcexciton.bse.channels import Channels, Convolution, EvenConvolution
from hpcexciton.bse.hamiltonian import Hamiltonian, exchange_factors
from hpcexciton.bse.matrix import fill_rows
from hpcexciton.cli.main import main
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.parallel.fft import SlabFft
from hpcexciton.parallel.mpi import join
from hpcexciton.parallel.slab import Halo, Mirror, Slab
from hpcexciton.parallel.team import Team
from hpcexciton.planning.job import load_job
from hpcexciton.solvers import slepc
from tests.helpers import HONEYCOMB, tables

WORLD = MPI.COMM_WORLD


def slabs():
    with join() as team:
        for shape in [(7, 5), (2, 9), (9, 2), (1, 1)]:
            slab = Slab(Mesh(Lattice(np.eye(2)), shape), team)
            whole = np.random.default_rng(0).normal(size=(3, shape[0], 2 * shape[1])).view(complex)
            mine = whole[:, slab.rows].reshape(3, slab.size)

            fft = SlabFft(slab, 3)
            fft.values_sk[:] = mine
            expected = np.fft.ifft2(whole, norm="forward")[:, :, fft.columns]
            assert np.allclose(fft.to_cells(), expected.swapaxes(0, 1))
            assert np.allclose(fft.to_mesh(), mine * slab.mesh.size)

            shifted = Halo(slab, np.array([[8, 3]])).around(mine, 1)
            for step in [(8, -3), (-5, 1), (0, 0)]:
                assert np.array_equal(
                    shifted(step), np.roll(whole, np.negative(step), (1, 2))[:, slab.rows]
                )
            opposite = np.roll(whole[:, ::-1, ::-1], 1, (1, 2))[:, slab.rows]
            assert np.array_equal(Mirror(slab)(mine), opposite.reshape(mine.shape))


def kernels():
    """W on halves of the mesh, against W on the whole mesh of one rank."""
    with join() as team:
        for shape, sites in [((8, 5), 3), ((7, 6), 4), ((2, 3), 1), ((1, 1), 2)]:
            mesh, random = Mesh(Lattice(np.eye(2)), shape), np.random.default_rng(0)
            # Whatever is real in real space is even under time reversal.
            electron_cek, hole_vhk, psi_cvk = (
                np.fft.fft2(random.normal(size=(2, count, *shape))).reshape(2, count, -1)
                for count in (sites, 3, 2)
            )
            potential_eihj = random.normal(size=(sites, shape[0], 3, shape[1]))
            factors = [np.moveaxis(factor, 2, 0) for factor in (electron_cek, hole_vhk)]
            expected = Convolution(Slab(mesh, Team()), Channels(*factors, potential_eihj))(psi_cvk)

            slab, columns = Slab(mesh, team), team.shares(shape[1])[team.rank]
            mine = Channels(*(f[slab.points] for f in factors), potential_eihj[..., columns])
            found = EvenConvolution(slab, mine)(psi_cvk[..., slab.points])
            assert np.allclose((found + Mirror(slab)(found).conj()) / 2, expected[..., slab.points])


def matrix():
    """The rows on all ranks make the matrix of one rank, up to the order of the pairs."""
    job = load_job(tables({"preset": "mos2"}, [7, 11]))

    def spectrum(team):
        bands = solve_bands(job.model, Slab(job.mesh, team), job.window)
        pair = bands.conduction, bands.valence
        exchange_xp = exchange_factors(job.model, bands.slab, pair, job.potential)
        rows_pp = np.full((bands.transition_cvk.size, job.pairs), np.nan, complex)
        list(fill_rows(rows_pp, bands, job.potential, exchange_xp))
        whole_pp = np.concatenate(team.collect(rows_pp))
        assert np.allclose(whole_pp, whole_pp.conj().T, rtol=0, atol=1e-14)
        return np.linalg.eigvalsh(whole_pp)

    with join() as team:
        assert np.allclose(spectrum(team), spectrum(Team()), rtol=0, atol=1e-12)


def operators():
    slabs()
    kernels()
    matrix()


def fail(ranks, *words):
    """The command, with an exception in the middle of the work on some ranks."""
    apply, calls = Hamiltonian.on_even, []

    def faulty(self, psi_p):
        calls.append(1)
        if len(calls) == 20 and str(WORLD.rank) in ranks:
            raise ZeroDivisionError("planted fault")
        return apply(self, psi_p)

    Hamiltonian.on_even = faulty
    sys.exit(main(list(words)))


def without_extras(*words):
    from hpcexciton.storage import hdf5

    slepc.obstacle, hdf5.is_parallel = lambda team: "it is not installed", lambda: False
    sys.exit(main(list(words)))


def communicators():
    """Each group runs its own job, and a refusal leaves all ranks free to go on."""
    group = WORLD.Split(WORLD.rank // 2)
    try:
        hpcexciton.run({"model": {"preset": "graphene"}}, comm=group)
    except hpcexciton.InputError:
        results = hpcexciton.run(
            tables(HONEYCOMB, 18, solver_excitons=2, interaction_epsilon=1.0 + WORLD.rank // 2),
            comm=group,
        )
    assert results.attributes["ranks"] == group.size
    assert np.allclose(np.linalg.norm(results["/excitons/wavefunction"].reshape(2, -1), axis=1), 1)
    energies = WORLD.allgather(results.exciton_energy[0])
    assert energies[0] == energies[1] < energies[2] - 0.1


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
