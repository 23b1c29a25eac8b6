"""Brings the direct kernel of any model into factors."""

from functools import singledispatch
from typing import Protocol

from hpcexciton.bse.channels import Channels
from hpcexciton.bse.interpolation import choose_points
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.errors import RunError
from hpcexciton.frozen import Frozen
from hpcexciton.models.protocol import Bloch, Model, Window
from hpcexciton.models.pseudopotential import Pseudopotential
from hpcexciton.models.sites import SiteModel
from hpcexciton.parallel.kpoints import KPoints
from hpcexciton.screening.point_charges import attraction
from hpcexciton.screening.potential import Potential


class Factorisation(Protocol):
    """A recipe for `Channels` on any mesh."""

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of electron sites and hole sites."""

    @property
    def error(self) -> float:
        """The expected error of a spectrum, relative to its peak."""

    def setup_bytes(self) -> int:
        """The memory for each k-point that `channels` needs while it works."""

    def channels(self, kpoints: KPoints, conduction: Bloch, valence: Bloch) -> Channels: ...


class PointCharges(Frozen):
    """The kernel of a site model is already in factors, with the eigenvectors as C and D."""

    model: SiteModel
    potential: Potential
    error: float = 0.0

    @property
    def counts(self) -> tuple[int, int]:
        return self.model.band_count, self.model.band_count

    def setup_bytes(self) -> int:
        return 12 * self.model.band_count**2 + 128

    def channels(self, kpoints: KPoints, conduction: Bloch, valence: Bloch) -> Channels:
        potential_ehr = attraction(
            self.potential, kpoints.mesh, self.model.sites_sa, kpoints.index_kd()
        )
        return Channels(conduction.coeff_kng, valence.coeff_kng, potential_ehr)


@singledispatch
def factorise(
    model: Model,
    mesh: Mesh,
    window: Window,
    potential: Potential,
    broadening: float,
    tolerance: float,
) -> Factorisation:
    """The direct kernel in factors, good enough for spectra to `tolerance`.

    A model whose charges are not points on orbitals registers its own, as plane waves do.
    """
    if model.orbitals is None:
        raise RunError(
            f"{type(model).__name__} gives no factors of its kernel. Register them with "
            'bse.factors.factorise, or use solver.method = "dense" and no error estimates.'
        )
    return PointCharges(model.orbitals, potential)


factorise.register(Pseudopotential, choose_points)
