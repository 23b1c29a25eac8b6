"""What a propagation puts in its result, under /time."""

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.dynamics import signals
from hpcexciton.dynamics.experiment import Experiment
from hpcexciton.dynamics.observables import Observation
from hpcexciton.dynamics.probe import ProbePulse
from hpcexciton.dynamics.trajectory import Clock
from hpcexciton.frozen import Frozen
from hpcexciton.models.sites import SiteModel
from hpcexciton.response.measurements import conductivity_units
from hpcexciton.storage.record import Record
from hpcexciton.tasks.pulses.follow import History, by_rows
from hpcexciton.units import ANGSTROM, ELEMENTARY_CHARGE

FEMTOSECOND = 1e-15  # s
_PER_METRE = {1: "", 2: "/m", 3: "/m²"}  # of a current, by the dimension
_PER_CENTIMETRE = {1: "/cm", 2: "/cm²", 3: "/cm³"}


class Scales(Frozen):
    """From one cell and spin to the result's units."""

    model: SiteModel

    @property
    def dimension(self) -> int:
        return self.model.lattice.dimension

    @property
    def density(self) -> float:
        """To 1/cm^d."""
        return self.model.spin_factor / self.model.lattice.volume * 1e8**self.dimension

    @property
    def current(self) -> float:
        """From e Å/fs to A/m^(d−1)."""
        return self.density * 100**self.dimension * ELEMENTARY_CHARGE * ANGSTROM / FEMTOSECOND


def _axis_count(model: SiteModel, field_ta: Array) -> int:
    """Those of the lattice, or all three if the field or the charges can leave them."""
    d, dipole_ragg = model.lattice.dimension, model.dipole_ragg
    across = [field_ta[:, d:], np.ptp(model.sites_sa[:, d:], axis=0)]
    across += [] if dipole_ragg is None else [dipole_ragg[:, d:]]
    return 3 if max(map(peak, across)) > 1e-12 else d


def add_traces(record: Record, experiment: Experiment, clock: Clock, sample: Observation) -> None:
    scales, field_ta = Scales(experiment.system.model), experiment.light(clock.time_t)[0]
    axes = slice(_axis_count(scales.model, field_ta))
    per_metre, per_cm = _PER_METRE[scales.dimension], _PER_CENTIMETRE[scales.dimension]
    current_ta = scales.current * sample.current_a[:, axes]
    charge_ta = np.transpose([signals.integral(one_t, clock.step) for one_t in current_ta.T])
    work_t = experiment.work(clock, sample.current_a)
    for name, values_t, units, what in (
        ("t", clock.time_t, "fs", "time"),
        ("field", field_ta[:, axes], "V/Å", "the field of all pulses"),
        ("current", current_ta, "A" + per_metre, "J = −e Tr ρv, with both spins"),
        ("polarisation", FEMTOSECOND * charge_ta, "C" + per_metre, "∫ J dt"),
        ("pairs", scales.density * sample.pairs, "1" + per_cm, "electrons in the empty bands"),
        ("energy", scales.density * sample.energy, "eV" + per_cm, "above the ground state"),
        ("work", scales.density * work_t, "eV" + per_cm, "∫ J·E dt, the energy absorbed"),
    ):
        record.add(f"time/{name}", values_t, units, what, "t" + " cartesian" * (values_t.ndim - 1))
    _add_harmonics(record, experiment, clock, current_ta, f"(A{per_metre})² fs")


def _add_harmonics(
    record: Record, experiment: Experiment, clock: Clock, current_ta: Array, units: str
) -> None:
    fundamental = experiment.light.pulses[0].photon_energy
    orders = signals.highest_order(fundamental, clock.step)
    found = signals.harmonics(*signals.spectrum(clock.time_t, current_ta), fundamental, orders)
    record.add("time/harmonics/fundamental", fundamental, "eV", "ħω of the first pulse")
    for name, values_n, unit, what in (
        ("order", np.arange(1, orders + 1), "1", "the harmonic's order n"),
        ("yield", found["yield"], units, "∫ J² dt of the light within (n ± ½) ħω"),
        ("angle", found["angle"], "degrees", "of the polarisation's long axis, from x"),
        ("helicity", found["helicity"], "1", "degree of circular polarisation; 1 is +"),
    ):
        record.add(f"time/harmonics/{name}", values_n, unit, what, "order")


def add_snapshots(record: Record, history: History, level_energy_l: Array) -> None:
    trajectory = history.trajectory
    scales = Scales(trajectory.equation.system.model)
    time_s = trajectory.clock.time_t[list(history.snapshot_s)]
    shift_sa = trajectory.light(time_s)[1][:, : scales.dimension]
    record.add("time/snapshots/t", time_s, "fs", "the steps nearest to those asked for", "snapshot")
    what = "κ: the field has moved each point k of the mesh to k + κ"
    record.add("time/snapshots/shift", shift_sa, "1/Å", what, "snapshot cartesian")
    record.add("time/snapshots/filled", scales.model.occupied, "1", "number of filled bands")
    what, rows = "occupation of each band at k + κ", by_rows(trajectory.equation, 1)
    record.add("time/snapshots/bands", history.band_skn, "1", what, "snapshot k band", rows)
    if len(level_energy_l):
        density_sl, units = scales.density * history.exciton_sl, _PER_CENTIMETRE[scales.dimension]
        what = "coherent excitons in each degenerate level"
        record.add("time/snapshots/excitons", density_sl, "1" + units, what, "snapshot level")
        record.add("time/snapshots/level_energy", level_energy_l, "eV", "of each level", "level")


def add_probe(
    record: Record, model: SiteModel, probe: ProbePulse, unpumped_pf: Array, pumped_pdf: Array
) -> None:
    factor, units = Scales(model).current * ANGSTROM, conductivity_units(2, model.lattice.dimension)
    what = "E*·J/|E|² of the probe"
    for name, values, unit, about, axes in (
        ("delay", probe.delay_d, "fs", "when the probe's middle arrives", "delay"),
        ("photon_energy", probe.photon_f, "eV", "ħω within the probe", "photon_energy"),
        ("polarisation", probe.vector_pa, "1", "the probe's unit vector", "polarisation cartesian"),
        ("duration", probe.duration, "fs", "the probe's full width at half maximum", ""),
        ("unpumped", factor * unpumped_pf, units, f"{what} alone", "polarisation photon_energy"),
        ("conductivity", factor * pumped_pdf, units, what, "polarisation delay photon_energy"),
    ):
        record.add(f"time/probe/{name}", values, unit, about, axes)
