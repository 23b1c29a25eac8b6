"""A job: the settings, turned into the objects that the calculation works with."""

import math
from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any

import numpy as np

from hpcexciton.arrays import AXES
from hpcexciton.bse.operators import MOMENTUM_FAMILY, POSITION_FAMILY, SPLIT_FAMILY, Family
from hpcexciton.building.model import build_with_defaults
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.findings import Finding
from hpcexciton.frozen import Frozen
from hpcexciton.input.schema import ResponseTable, Settings, components_along
from hpcexciton.input.settings import Input, Source, check_settings, read_settings
from hpcexciton.input.values import energies
from hpcexciton.lazy import ducc0
from hpcexciton.models.protocol import Model, Window
from hpcexciton.planning.all_terms import only_method_b
from hpcexciton.planning.gaps import Survey, guess_occupied, survey
from hpcexciton.planning.material import Material, make_material
from hpcexciton.planning.point_group import PointGroup
from hpcexciton.planning.static_field import group_in_field, with_field_defaults
from hpcexciton.planning.unused import unused_keys
from hpcexciton.response.lines import least_and_profile
from hpcexciton.response.processes import PROCESSES, Request
from hpcexciton.screening.potential import Potential

SHEET_MESH = 60
MESH_STEP = {1: 0.01, 3: 0.08}  # 1/Å between default points: 630 Å of a chain, and 24³ for GaAs
MOST_POINTS = 10**10


class Job(Frozen):
    settings: Settings  # with every default filled in
    source: Source
    material: Material
    mesh: Mesh
    window: Window
    request: Request
    notes: list[Finding]
    open_sides: tuple[str, ...] = ()  # of the window: "valence" or "conduction", if left open
    # The trials that chose the window, and what else the error estimates go on from.
    trials: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def model(self) -> Model:
        return self.material.model

    @property
    def potential(self) -> Potential | None:
        return self.material.potential

    @property
    def point_group(self) -> PointGroup:
        return group_in_field(self.material.point_group, self.settings.field)

    @property
    def interacts(self) -> bool:
        return self.potential is not None

    @property
    def pairs(self) -> int:
        return self.mesh.size * self.window.valence * self.window.conduction

    def families_of(self, request: Request) -> list[tuple[Family, Request]]:
        """The families of methods that the low orders need, each with its part of the request."""
        position = SPLIT_FAMILY if self.settings.response.momentum == "split" else POSITION_FAMILY
        parts = [
            (family, request.family(family.kinds[0])) for family in (position, MOMENTUM_FAMILY)
        ]
        return [(family, part) for family, part in parts if any(part.wanted())]

    @property
    def exchange_potential(self) -> Potential | None:
        return self.potential if self.settings.interaction.has_exchange else None

    @property
    def links(self) -> int:
        """The number of neighbours in the k-derivative."""
        return self.settings.response.derivative_order * len(self.mesh.gradient()[0])

    @property
    def across(self) -> bool:
        """Whether light is wanted across a sheet or a chain, where there is no lattice."""
        return any(axis not in self.lattice_axes for axis in self.request.axes)

    @property
    def lattice_axes(self) -> str:
        return AXES[: self.model.lattice.dimension]

    @property
    def dtype(self) -> type:
        """Single precision for the kernel and stored vectors, where it pays and cannot show."""
        solver, response = self.settings.solver, self.settings.response
        loose = min(solver.tolerance, 20 * solver.tolerance * response.broadening) >= 1e-4
        channels = self.model.band_count**2 if self.model.orbitals else 0
        pays = self.pairs >= 4000 or channels * self.mesh.size >= 200_000
        # The split momentum is used to look at differences far below the tolerance.
        single = loose and pays and response.momentum != "split"
        return np.complex64 if single else np.complex128

    @property
    def has_all_terms(self) -> bool:
        """Free particles have no terms to leave out."""
        return self.interacts and self.settings.interaction.all_terms

    def most_pairs(self, ranks: int) -> int:
        """On the rank that has the most."""
        return -(-self.mesh.size // ranks) * self.window.valence * self.window.conduction

    def without_field(self) -> "Job":
        """For what hardly depends on a static field, such as the loss of a band window."""
        if self.settings.field is None:
            return self
        return replace(self, settings=self.settings.model_copy(update={"field": None}))

    def changed(self, changes: Mapping[str, Any]) -> "Job":
        """The job for the same model, with other values of some dotted keys."""
        settings = check_settings(self.settings.tables(), self.source, changes)
        material = self.material
        if settings.interaction != self.settings.interaction:
            material = make_material(settings, material.as_built, self.source)
        return make_job(settings, self.source, material, self.notes)


def load_job(given: Input, overrides: Mapping[str, Any] | None = None) -> Job:
    settings, source = read_settings(given, overrides)
    settings, model = build_with_defaults(settings, source)
    _window(settings, model, source)  # a wrong filling is refused before anything relies on it
    return make_job(settings, source, make_material(settings, model, source), model.notes)


def make_job(settings: Settings, source: Source, material: Material, notes: list[Finding]) -> Job:
    model = material.model
    in_field, on_field = with_field_defaults(settings, model, source)
    if in_field:
        settings = check_settings(settings.tables(), source, in_field)
    window, mesh = _window(settings, model, source), _mesh(settings, model.lattice, source)
    open_sides = _open_sides(settings, model, window)
    methods, on_methods = only_method_b(settings, material.potential is not None)
    found = [*material.findings, *unused_keys(settings), *on_methods, *on_field]
    notes = list(dict.fromkeys([*notes, *found]))
    defaults = {
        "bands.valence": window.valence,
        "bands.conduction": window.conduction,
        "mesh.size": list(mesh.shape),
        "response.broadening": make_request(settings.response).broadening,
        "response.components": spelt_out(settings.response, model.lattice),
    }
    settings = check_settings(settings.tables(), source, material.defaults | methods | defaults)
    request = make_request(settings.response)
    if "z" in request.axes and model.orbitals is None:
        raise source.error(
            "response.components",
            "plane waves in a plane have no response along z. Leave out z, or use a site model.",
        )
    return Job(settings, source, material, mesh, window, request, notes, open_sides)


def survey_of(job: Job) -> Survey:
    is_published = job.settings.model.occupied is None and not job.settings.model.reads_files
    if job.window not in (surveys := job.material.surveys):
        surveys[job.window] = survey(job.model, job.window, job.source, is_published)
    return surveys[job.window]


def _open_sides(settings: Settings, model: Model, window: Window) -> tuple[str, ...]:
    """Plane waves keep the paper's two bands, and only spectra can judge a window."""
    if model.orbitals is None or not settings.response.processes:
        return ()
    there = {"valence": model.occupied, "conduction": model.band_count - model.occupied}
    unset = [side for side in there if getattr(settings.bands, side) is None]
    return tuple(side for side in unset if getattr(window, side) < there[side])


def spelt_out(table: ResponseTable, lattice: Lattice) -> list[str]:
    """The components. Whole tensors of third order are listed only if a process needs them."""
    axes = {"all": AXES[: lattice.dimension], "full": AXES}.get(table.components[0])
    rank = max([3, *(PROCESSES[name].rank for name in table.processes)])
    return components_along(axes, rank) if axes else table.components


def _mesh(settings: Settings, lattice: Lattice, source: Source) -> Mesh:
    size, dimension = settings.mesh.size, lattice.dimension
    if size is None and dimension == 2:
        size = [SHEET_MESH]
    elif size is None:
        length_d = np.linalg.norm(lattice.reciprocal.vectors_da, axis=1)
        half_d = [max(round(b / MESH_STEP[dimension] / 2), 1) for b in length_d]
        size = [2 * ducc0.fft.good_size(half, True) for half in half_d]
    if len(size) not in (1, dimension):
        raise source.error(
            "mesh.size", f"must be one number or {dimension}, for a lattice of {dimension} vectors."
        )
    shape = tuple(size * (dimension // len(size)))
    if math.prod(shape) > MOST_POINTS:
        raise source.error("mesh.size", f"makes over {MOST_POINTS:.0e} k-points. Use fewer.")
    return Mesh(lattice, shape)


def make_request(table: ResponseTable) -> Request:
    return Request(
        tuple(table.processes),
        tuple(table.methods),
        tuple(table.components),
        np.atleast_1d(energies(table.photon_energy)),
        energies(0.0 if table.pump_energy is None else table.pump_energy),
        *(least_and_profile(table.dephasing) if table.dephasing else (table.broadening, None)),
    )


def _window(settings: Settings, model: Model, source: Source) -> Window:
    empty = model.band_count - model.occupied
    if model.occupied < 1 or empty < 1:
        raise source.error(
            "model.occupied",
            f"must be the number of filled bands, from 1 to {model.band_count - 1}. "
            f"{guess_occupied(model)}",
        )
    spins = 2 // model.spin_factor  # by default, one band of each spin
    valence, conduction = (
        there if wanted == "all" else wanted or min(spins, there)
        for wanted, there in (
            (settings.bands.valence, model.occupied),
            (settings.bands.conduction, empty),
        )
    )
    for key, wanted, there in (
        ("valence", valence, model.occupied),
        ("conduction", conduction, empty),
    ):
        if wanted > there:
            raise source.error(
                f"bands.{key}", f"is {wanted}, but the model has only {there}. Use at most that."
            )
    return Window(model.occupied, valence, conduction)
