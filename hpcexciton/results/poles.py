"""A result's linear response at other photon energies, line widths and gaps, from its basis."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.errors import InputError
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.team import Team
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.response.processes import Crystal, Request, spectra
from hpcexciton.results.datasets import along
from hpcexciton.solvers.projection import Projection
from hpcexciton.storage.bases import unpack_basis
from hpcexciton.storage.hdf5 import Field
from hpcexciton.storage.layout import spectrum_path

if TYPE_CHECKING:
    from hpcexciton.results.results import Results

FEWEST_ENERGIES = 10


class Poles(Frozen):
    """A scissor moves every exciton alike and keeps its dipole, so a new gap needs no new run."""

    results: Results
    basis: ExcitonBasis
    crystal: Crystal
    # The basis may span fewer axes than the result, or turned ones, where symmetry gives the rest.
    mixing_sc: Array  # from its spectra s to the result's components c

    @classmethod
    def of(cls, results: Results) -> Poles:
        poles = cls(results, _stored_basis(results), results._crystal, np.zeros(0))
        names = results._held("linear")
        stored_fc = np.transpose([results.conductivity("linear", "B", name) for name in names])
        profile = results._dephasing and results._dephasing.profile
        own_fs = poles._own(results.photon_energy, 0.0, results._broadening, profile)
        mixing_sc = np.linalg.lstsq(own_fs, stored_fc, rcond=1e-7)[0]
        misfit = peak(own_fs @ mixing_sc - stored_fc)
        if len(own_fs) < FEWEST_ENERGIES or misfit > 1e-4 * peak(stored_fc):
            raise InputError(
                f"the basis in {results._name} cannot be checked against its spectra. Run again "
                f"with at least {FEWEST_ENERGIES} photon energies."
            )
        return replace(poles, mixing_sc=mixing_sc)

    def at(self, photon_f: Array, shift: float, width: float, strength: float = 1.0) -> Results:
        """With the gap moved by `shift` eV, one half width for all lines, and σ scaled."""
        old, dephased = self.results, self.results._dephasing is not None
        sigma_fc = self._own(photon_f, shift, width, ((0.0, 1.0),) if dephased else None)
        fields = {
            name: old._fields[name]
            for name in ("crystal/lattice", "bands/point_group")
            if name in old
        }
        fields["response/photon_energy"] = Field(photon_f, "eV")
        for name, sigma_f in zip(old._held("linear"), (sigma_fc @ self.mixing_sc).T, strict=True):
            fields[spectrum_path("response", "linear", "B", name)] = Field(strength * sigma_f)
        new = type(old)(fields, old.attributes, old.path)
        new._spectra = {False: [("linear", "B", name) for name in old._held("linear")], True: []}
        new.input = old.input | {"response": {"broadening": width, "dephasing": dephased and width}}
        return new

    @property
    def first_line(self) -> float:
        """The energy of the lowest pole that has a tenth of the strongest one's weight."""
        weight_n = sum(abs(x.source_n) ** 2 for x in self.basis.position.values())
        return float(self.basis.energy_n[weight_n >= 0.1 * np.max(weight_n)].min())

    def _own(self, photon_f: Array, shift: float, width: float, profile: Any) -> Array:
        names = tuple(along("".join(self.basis.position), 2))
        request = Request(("linear",), ("B",), names, photon_f, np.zeros(()), width, profile)
        moved = replace(self.basis, energy_n=self.basis.energy_n + shift)
        return np.transpose(list(spectra(moved, request, self.crystal).values()))


def _stored_basis(results: Results) -> ExcitonBasis:
    groups = [f"basis/response/{name}" for name in ("position", "all")]
    group = next((group for group in groups if results.paths(group)), None)
    if group is None or not any(key[:2] == ("linear", "B") for key in results.spectra()):
        raise InputError(
            f"a fit needs the linear response by method B, and its exciton basis, which "
            f'{results._name} lacks. Free particles, field.electric and interaction.terms = "all" '
            "store no basis, nor does solver.store_basis = false."
        )
    with results._opened() as file:
        basis = unpack_basis(file[group], Team())
    basis = replace(basis, matrices={})
    return basis.basis(Team()) if isinstance(basis, Projection) else basis
