"""How far a propagation can be trusted: its step, balance of energy, mesh and harmonics."""

import math

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.dynamics import signals
from hpcexciton.dynamics.experiment import Experiment
from hpcexciton.dynamics.observables import Observation
from hpcexciton.dynamics.step import LEAST_CURRENT
from hpcexciton.dynamics.trajectory import Clock
from hpcexciton.findings import Subject, failure, note, warning
from hpcexciton.lazy import ducc0
from hpcexciton.planning.job import Job
from hpcexciton.storage.record import Record
from hpcexciton.tasks.pulses.setup import propagation_table

MOST_ERROR = 0.05  # of a peak, from the mesh
MOST_HARMONIC_ERROR = 0.1  # of its own yield
LEAST_IN_MIDDLE = 0.05  # of an order's yield, within (n ± ¼) ħω
MOST_HEATING = 0.1  # of the highest energy: what relaxation may add to it without a note
LEAST_PAIRS = 1e-10  # for each cell: fewer are not judged
_COARSE_STEPS, _FINE_STEPS = 3, 4  # the second run's clock meets the first's this often


def coarser(mesh: Mesh) -> Mesh:
    """About two thirds along each axis. It keeps K, if the mesh has it."""

    def reduced(size: int) -> int:
        keeping = 3 * ducc0.fft.good_size(math.ceil(2 * size / 9), True)
        return keeping if size % 3 == 0 and keeping < 0.8 * size else max(2 * size // 3, 1)

    return Mesh(mesh.lattice, tuple(map(reduced, mesh.shape)))


def second_clock(clock: Clock) -> Clock:
    """Its step is shorter, so that what the first step does to the harmonics shows too."""
    step = clock.step * _COARSE_STEPS / _FINE_STEPS
    return Clock(clock.start, step, clock.steps // _COARSE_STEPS * _FINE_STEPS)


def check_step(record: Record, job: Job, clock: Clock, error: float | None) -> None:
    record.add("time/step", clock.step, "fs", "the time step")
    if error is None:
        return
    what = "estimated error from the time step, over the peak"
    record.add("time/error/step", error, "1", what)
    if error <= job.settings.solver.tolerance:
        return
    size = f"about {error:.2g} of the peak" if error < 1 else "as large as the signal"
    text = f"a step of {clock.step:.3g} fs cannot follow the pulses: its error is {size}"
    if propagation_table(job).step is not None:
        record.report(warning(f"{text}. Shorten or remove propagation.step.", Subject.SPECTRA))
    else:
        cure = "Raise solver.tolerance, or smooth the field"
        record.report(failure(f"{text}, and shorter steps gain little. {cure}."))


def check_balance(
    record: Record, job: Job, experiment: Experiment, clock: Clock, sample: Observation
) -> None:
    work_t = experiment.work(clock, sample.current_a)
    if experiment.system.relaxes:
        _check_heating(record, work_t, sample.energy)
        return
    missed = signals.imbalance(work_t, sample.energy)
    record.add("time/error/balance", missed, "1", "by how much ∫ J·E dt misses the energy")
    if missed > max(job.settings.solver.tolerance, 1e-5):
        text = (
            f"the work of the field misses the energy gained by {missed:.2g} of it: the step "
            f"cannot follow the pulses. Set propagation.step below {clock.step:.3g} fs."
        )
        record.report(warning(text, Subject.SPECTRA))


def _check_heating(record: Record, work_t: Array, energy_t: Array) -> None:
    if energy_t[-1] - work_t[-1] > MOST_HEATING * max(energy_t.max(), signals.ROUND_OFF):
        text = (
            "The electrons hold more energy than the light gave them: like a hot bath, dephasing "
            "turns virtual pairs into real ones, and excitons into free pairs. See how the pairs "
            "and the energy depend on propagation.dephasing_time."
        )
        record.report(note(text))


def check_mesh(record: Record, job: Job, name: str, what: str, change: float) -> None:
    """`change` is from the coarser mesh to the job's, so it overstates the error."""
    about = f"change of {what} from a mesh of {coarser(job.mesh).shape}, over its peak"
    record.add(f"time/error/{name}", change, "1", about)
    step_error = record.value("time/error/step") if "time/error/step" in record.fields else 0.0
    if change > max(MOST_ERROR, 2 * step_error):
        size = [6 * math.ceil(n / 4) for n in job.mesh.shape]
        text = (
            f"the mesh is too coarse to follow the pulses: a coarser one changes {what} by "
            f"{change:.0%} of its peak. Try mesh.size = {size}, or a shorter "
            "propagation.dephasing_time."
        )
        record.report(warning(text, Subject.SPECTRA))


def trace_change(sample: Observation, second: Observation) -> float:
    """Of the current or the pairs, at the times that the two clocks share."""
    first, second = _shared(sample, second)
    return max(
        signals.relative_change(
            second.current_a[::_FINE_STEPS], first.current_a[::_COARSE_STEPS], LEAST_CURRENT
        ),
        signals.relative_change(
            second.pairs[::_FINE_STEPS], first.pairs[::_COARSE_STEPS], LEAST_PAIRS
        ),
    )


def judge_pairs_left(record: Record, sample: Observation, second: Observation) -> None:
    """Below the gap they are few beside the virtual ones, whose peak would hide their error."""
    first_t, second_t = (one.pairs[-1:] for one in _shared(sample, second))
    what = "change of the pairs at the end from the coarser mesh, over their own number"
    change = signals.relative_change(second_t, first_t, LEAST_PAIRS)
    record.add("time/error/pairs_left", change, "1", what)


def _shared(sample: Observation, second: Observation) -> tuple[Observation, Observation]:
    """The two records, over the same stretch of time."""
    steps = (len(second.pairs) - 1) // _FINE_STEPS * _COARSE_STEPS
    return Observation(*(values_t[: steps + 1] for values_t in sample)), second


def judge_harmonics(
    record: Record, clock: Clock, sample: Observation, second: Observation, linear_ta: Array
) -> None:
    """An order's error is the largest of three shares of its yield.

    They are what changes with the mesh and the step; what changes with the end of the record, as
    leakage and lasting emission do; and the linear response to the far wings of the pulses.
    An order with hardly any light in its middle is all error: it is the wing of a neighbour.
    """
    fundamental = record.value("time/harmonics/fundamental")
    orders, (first, second) = (
        signals.highest_order(fundamental, clock.step),
        _shared(sample, second),
    )
    length = clock.step * (len(first.pairs) - 1)

    def power(current_ta: Array, taper: float = signals.TAPER) -> tuple[Array, Array]:
        time_t = np.linspace(0, length, len(current_ta))
        energy_f, amplitude_fa = signals.spectrum(time_t, current_ta, taper)
        return energy_f, abs(amplitude_fa) ** 2

    def summed(density_fa: Array) -> Array:
        return signals.by_order(energy_f, density_fa.sum(axis=1), fundamental, orders)

    energy_f, power_fa = power(first.current_a)
    by_mesh_n = summed(abs(power(second.current_a)[1][: len(energy_f)] - power_fa))
    by_end_n = abs(summed(power(first.current_a, signals.TAPER / 2)[1] - power_fa))
    by_wings_n = summed(power(linear_ta[: len(first.pairs)])[1]) * (np.arange(orders) > 0)
    middle_f = np.cos(2 * np.pi * energy_f / (fundamental or 1)) > 0
    is_wing_n = summed(power_fa * middle_f[:, None]) < LEAST_IN_MIDDLE * summed(power_fa)
    # Round-off may be the same in both runs, so it is added as an error of its own.
    noise = length * (1e-6 * LEAST_CURRENT) ** 2
    error_n = (
        np.max([by_mesh_n, by_end_n, by_wings_n, is_wing_n * summed(power_fa)], axis=0) + noise
    )
    error_n /= np.maximum(summed(power_fa), noise)
    what = "estimated error of the yield, over the yield"
    record.add("time/harmonics/error", error_n, "1", what, "order")
    trusted_n, what = (
        error_n <= MOST_HARMONIC_ERROR,
        f"1 if the error is below {MOST_HARMONIC_ERROR}",
    )
    record.add("time/harmonics/trusted", trusted_n.astype(int), "1", what, "order")
