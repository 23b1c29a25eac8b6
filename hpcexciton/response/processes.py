"""The optical processes, and their spectra in SI units."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from hpcexciton.arrays import AXES, Array, batches
from hpcexciton.frozen import Frozen
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.response.lines import BROADENED, Dephased, Lines, Profile
from hpcexciton.response.methods import CONVENTIONAL, METHODS, linear, quadratic
from hpcexciton.response.sums import Frequency
from hpcexciton.units import ANGSTROM, E2_OVER_HBAR

Key = tuple[str, str, str]  # process, method, component
Spectra = dict[Key, Array]

SAMPLES_PER_WIDTH = 5  # energies within one broadening that stand for all between them

Energy = Callable[[Array, Array], Array]  # of one field, from those of the light and the pump


class Process(Frozen):
    """The first field is the light, at z_p. `second` and `third` give z_q and z_r.

    All else that the program needs to know of a process follows from these, so ask for it here,
    and never for a process by its name.
    """

    title: str
    second: Energy | None = None
    methods: tuple[str, ...] = METHODS
    third: Energy | None = None

    def fields(self, z: Array, pump: Array) -> list[Array]:
        return [z, *(field(z, pump) for field in (self.second, self.third) if field)]

    def _multiples(self, light: float, pump: float) -> list[float]:
        return [float(z.real) for z in self.fields(np.array(light + 0j), np.array(pump + 0j))]

    @property
    def rank(self) -> int:
        return 1 + len(self.beams)

    @cached_property
    def beams(self) -> tuple[str, ...]:
        """Where each field comes from: "light", "pump" or "static"."""
        both = zip(self._multiples(1, 0), self._multiples(0, 1), strict=True)
        return tuple("pump" if pump else "light" if light else "static" for light, pump in both)

    @property
    def takes_pump(self) -> bool:
        """Whether it needs `pump_energy`, a list of which makes it a map."""
        return "pump" in self.beams

    @property
    def conjugated(self) -> tuple[bool, ...]:
        """For each field, whether its frequency is negative, which conjugates its polarisation."""
        return tuple(multiple < 0 for multiple in self._multiples(1, 1))

    @property
    def equal_fields(self) -> int:
        """In how many of its last indices the tensor is symmetric, or 0."""
        energies = self._multiples(1, np.pi)
        count = len(list(takewhile(energies[-1].__eq__, reversed(energies))))
        return count if count > 1 else 0

    @property
    def photons(self) -> int:
        """The most photons of the light that are absorbed together, so that E_g/n is an edge."""
        return round(sum(multiple for multiple in self._multiples(1, 0) if multiple > 0))

    @property
    def steady(self) -> bool:
        """Whether its current has no frequency, so that it has a σ but no χ."""
        return not sum(self._multiples(1, np.pi))

    @property
    def saturates(self) -> bool:
        """Whether it excites real carriers at a one-photon resonance, which dwarfs all below."""
        return self.rank == 4 and any(self.conjugated)

    @property
    def double_poles(self) -> bool:
        """Whether two of its denominators can vanish for one level, as a slow field makes them."""
        return self.saturates or set(self.beams) != {"light"}


PROCESSES = {
    "linear": Process("linear response"),
    "shg": Process("second-harmonic generation", lambda z, pump: z),
    "rectification": Process("optical rectification", lambda z, pump: -z.conj()),
    # A static field has no vector potential, so there is no velocity gauge.
    "electro-optic": Process("electro-optic effect", lambda z, pump: 0 * z, ("A", "B")),
    "sum-frequency": Process("sum-frequency generation", lambda z, pump: pump),
    "thg": Process("third-harmonic generation", lambda z, pump: z, ("B",), lambda z, pump: z),
    "kerr": Process("Kerr effect", lambda z, pump: z, ("B",), lambda z, pump: -z.conj()),
    "cross-kerr": Process(
        "cross-Kerr effect", lambda z, pump: pump, ("B",), lambda z, pump: -pump.conj()
    ),
    "efish": Process(
        "field-induced second-harmonic generation", lambda z, pump: z, ("B",), lambda z, pump: 0 * z
    ),
}


def incoming(process: str, photon_f: Array, pump: Array, broadening: float) -> list[Array]:
    """[z_p], [z_p, z_q] or [z_p, z_q, z_r], which broadcast to the shape of the spectrum."""
    z_p = photon_f + 1j * broadening
    if PROCESSES[process].takes_pump:
        z_p = z_p.reshape(-1, *[1] * pump.ndim)
    return PROCESSES[process].fields(z_p, pump[None] + 1j * broadening)


class Request(Frozen):
    """The spectra that are wanted. `pump` is one energy or a list, which makes a map."""

    processes: tuple[str, ...]
    methods: tuple[str, ...]
    components: tuple[str, ...]
    photon_f: Array
    pump: Array
    broadening: float  # η, or with dephasing the least Γ, so that either is widened by this alone
    dephasing: Profile | None = None

    @property
    def lines(self) -> Lines:
        return BROADENED if self.dephasing is None else Dephased(self.broadening, self.dephasing)

    def wanted(self) -> Iterator[Key]:
        for name in self.processes:
            process = PROCESSES[name]
            for method in (m for m in self.methods if self.dephasing is None or m == "B"):
                for component in self.components:
                    if method in process.methods and len(component) == process.rank:
                        yield name, method, component

    @property
    def axes(self) -> str:
        return "".join(sorted({axis for _, _, component in self.wanted() for axis in component}))

    @property
    def low_orders(self) -> "Request":
        """The first and second order, which an exciton basis serves."""
        return replace(self, processes=tuple(p for p in self.processes if PROCESSES[p].rank < 4))

    @property
    def third_order(self) -> "Request":
        return replace(self, processes=tuple(p for p in self.processes if PROCESSES[p].rank == 4))

    @property
    def nonlinear(self) -> bool:
        """Whether the basis needs matrices, as it does for the second order."""
        return any(len(component) == 3 for _, _, component in self.wanted())

    def couples(self, axes: str) -> bool:
        """Whether some component has these axes, in any order. Only then is the operator along
        one of them needed between the dipoles along the other two."""
        return any(sorted(component) == sorted(axes) for _, _, component in self.wanted())

    @property
    def linewidth(self) -> float:
        """The shift of a level that would change a spectrum by its whole peak.

        A slow second field makes double poles, which are twice as sensitive.
        """
        return self.broadening / (1 + any(PROCESSES[name].double_poles for name in self.processes))

    @property
    def takes_pump(self) -> bool:
        return any(PROCESSES[name].takes_pump for name in self.processes)

    def energies(self, driving: bool = False, axes: str = AXES) -> Array:
        """The complex energies at which the spectra need (z − H)⁻¹, thinned to what resolves them.

        Conjugates are implied. `driving` keeps only the incoming energies of nonlinear processes.
        `axes` keeps those that act on the dipoles along these axes: the incoming energies for an
        axis of the field, and their sum for that of the current.
        """
        found, keys = [np.zeros(0, complex)], list(self.low_orders.wanted())
        for process in dict.fromkeys(key[0] for key in keys):
            z = incoming(process, self.photon_f, self.pump, self.broadening)
            names = [component for name, _, component in keys if name == process]
            if any({*name[1:]} & {*axes} for name in names) and (len(z) > 1 or not driving):
                found += [part.ravel() for part in z]
            if any(name[0] in axes for name in names) and not driving:
                found.append(np.ravel(sum(z)))
        z_f = self.lines.near(np.concatenate(found))
        z_f = np.r_[z_f.real, -z_f.real] + 1j * np.tile(np.abs(z_f.imag), 2)
        # H has no state below zero, so there the resolvent is smooth on the scale of |z|.
        width_f = np.maximum(z_f.imag, 1e-3 * self.broadening)
        along_f = np.where(z_f.real > 0, z_f.real / width_f, np.arcsinh(z_f.real / width_f))
        bin_f = np.floor(along_f * SAMPLES_PER_WIDTH) + 1j * np.rint(8 * z_f.imag / self.broadening)
        z_f = z_f[order_f := np.argsort(z_f.real)]
        _, first_f = np.unique(bin_f[order_f], return_index=True)
        return np.unique(np.r_[z_f[first_f], z_f[-1:]])

    def family(self, kind: str) -> "Request":
        """The low orders, by the methods built on position ("X") or on momentum ("P")."""
        methods = tuple(m for m in self.methods if (m == CONVENTIONAL) == (kind == "P"))
        return replace(self.low_orders, methods=methods)

    def probe(self, widening: float) -> "Request":
        """What the error estimates look at: a sample by one method, with wider lines."""
        method = "B" if any(key[1] != CONVENTIONAL for key in self.wanted()) else CONVENTIONAL
        return replace(self.sample(), methods=(method,), broadening=widening * self.broadening)

    def sample(self) -> "Request":
        """A cheap part of the request, to screen for convergence."""
        pump = self.pump[:: -(-len(self.pump) // 6)] if self.pump.ndim else self.pump
        photon_f = self.photon_f[:: -(-len(self.photon_f) // 200)]
        # Along one axis A, C and D are B again, or close to it.
        methods = ("B",) if "B" in self.methods and len(self.axes) == 1 else self.methods
        return replace(self, methods=methods, photon_f=photon_f, pump=pump)


class Crystal(Frozen):
    """What turns sums over excitons into conductivities."""

    dimension: int
    spin_density: float  # g over the supercell's area in Å², or its volume in Å³
    diamagnetic_ab: Array

    def unit(self, order: int) -> float:
        """g eⁿ⁺¹/ħV in SI units, for a sum in eV and Å that is of order n in the field."""
        return self.spin_density * E2_OVER_HBAR * ANGSTROM ** (order + 1 - self.dimension)


def spectra(basis: ExcitonBasis, request: Request, crystal: Crystal) -> Spectra:
    """Conductivities of first and second order in SI units, the same on every rank."""
    results: Spectra = {}
    for name in request.low_orders.processes:
        keys = [key for key in request.wanted() if key[0] == name]
        z = incoming(name, request.photon_f, request.pump, request.broadening)
        shape = np.broadcast_shapes(*(part.shape for part in z))
        results |= {key: np.zeros(shape, complex) for key in keys}
        if not keys or not len(basis.energy_n):
            continue
        unit = crystal.unit(len(z))
        for tile in _tiles(shape, len(basis.energy_n)):
            z_p, z_q = _part(z[0], tile), _part(z[-1], tile)
            p = Frequency(basis, z_p, request.lines)
            q = p if z[-1] is z[0] else Frequency(basis, z_q, request.lines)
            s = Frequency(basis, z_p + z_q, request.lines)
            for key in keys:
                _, method, component = key
                if len(z) == 1:
                    a, b = (AXES.index(axis) for axis in component)
                    values = linear(method, component, p, crystal.diamagnetic_ab[a, b])
                else:
                    values = quadratic(method, component, p, q, s)
                results[key][tile] = unit * values
    return results


def _tiles(shape: tuple[int, ...], states: int) -> Iterator[tuple[slice, ...]]:
    """Pieces of a spectrum or a map, small enough that their resolvents take little memory."""
    if len(shape) == 1:
        return ((part,) for part in batches(shape[0], max(2**16 // states, 128)))
    return ((rows, columns) for rows in batches(shape[0], 32) for columns in batches(shape[1], 32))


def _part(z: Array, tile: tuple[slice, ...]) -> Array:
    return z[tuple(part if n > 1 else slice(None) for part, n in zip(tile, z.shape, strict=True))]
