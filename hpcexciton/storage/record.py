"""Gathers what a run found as the fields and messages of a result file."""

from typing import Any

from hpcexciton.bse.bands import Bands
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.findings import Finding, Severity, Subject
from hpcexciton.input.schema import Settings
from hpcexciton.models.protocol import Model
from hpcexciton.planning.gaps import Survey
from hpcexciton.planning.job import Job
from hpcexciton.planning.symmetry import describe_symmetry
from hpcexciton.progress import Progress
from hpcexciton.response.measurements import conductivity_units
from hpcexciton.response.processes import PROCESSES, Crystal, Request
from hpcexciton.solvers.outcome import Response
from hpcexciton.storage.bases import pack_basis, pack_model
from hpcexciton.storage.hdf5 import Field, Fields
from hpcexciton.storage.layout import spectrum_path
from hpcexciton.storage.splits import by_k


class Record:
    """`notes` are facts worth knowing, `warnings` doubts, and `failures` missed tolerances."""

    def __init__(self, settings: Settings, lattice: Lattice, findings: list[Finding]) -> None:
        self.settings, self.lattice = settings, lattice
        self.notes: list[str] = []
        self.model_warnings: list[str] = []
        self.warnings: list[str] = []  # those that `respond` must work out anew
        self.failures: list[str] = []
        self.fields: Fields = {}
        self.attributes: dict[str, str] = {}
        for finding in findings:
            self.report(finding)
        self.add("crystal/lattice", lattice.vectors_da, "Å", "lattice vectors", "vector cartesian")

    def report(self, finding: Finding) -> None:
        if finding.severity is Severity.WARNING:
            lasting = finding.subject is not Subject.SPECTRA
            (self.model_warnings if lasting else self.warnings).append(finding.text)
        else:
            is_note = finding.severity is Severity.NOTE
            (self.notes if is_note else self.failures).append(finding.text)

    def add(self, path: str, *field: Any) -> None:
        """Takes the arguments of a `Field`."""
        self.fields[path] = Field(*field)

    def diagnose(self, name: str, value: float, units: str, description: str) -> None:
        self.add(f"diagnostics/{name}", value, units, description)

    def value(self, path: str) -> float:
        return float(self.fields[path].data)

    def add_bands(self, bands: Bands, survey: Survey) -> None:
        kpoints, energy_kn = bands.kpoints, bands.solution.energy_kn
        k_ka = self.lattice.reciprocal.cartesian(bands.states.k_kd)
        gap = min(survey.gap, bands.gaps()[0])
        self.add(
            "bands/k",
            k_ka,
            "1/Å",
            "numbered with the last index running fastest",
            "k cartesian",
            by_k(kpoints),
        )
        self.add("bands/energy", energy_kn, "eV", "the window's bands", "k band", by_k(kpoints))
        self.add("bands/gap", gap, "eV", "smallest direct gap, between mesh points too")
        for label, value in survey.special_gaps.items():
            name = label.replace("Γ", "Gamma")
            self.add(f"bands/gap_at/{name}", value, "eV", f"direct gap at {label}")

    def add_point_group(self, job: Job) -> None:
        name, group = job.point_group.name, job.point_group.matrix_oaa
        what = f"the operations of {name}, which keep the model and its screening"
        self.add("bands/point_group", group, "1", what, "operation cartesian cartesian")

    def add_spectra(self, request: Request, responses: dict[str, Response]) -> None:
        what = "ħω of the incoming light"
        self.add("response/photon_energy", request.photon_f, "eV", what, "photon_energy")
        if request.takes_pump:
            axes = "pump_energy" * request.pump.ndim
            self.add("response/pump_energy", request.pump, "eV", "ħω of the second field", axes)
        if reduction := responses["response"].reduction:
            self.attributes["solved_components"] = " ".join(reduction.reduced(request).components)
            self.attributes["symmetry"] = describe_symmetry(self.settings, reduction, request)
        dimension = self.lattice.dimension
        kind = {1: "chain", 2: "sheet", 3: "bulk"}[dimension]
        for group, response in responses.items():
            for (name, method, component), sigma in response.spectra.items():
                process = PROCESSES[name]
                what = f"{kind} conductivity {component} for {process.title}, method {method}"
                axes = "photon_energy" + " pump_energy" * (sigma.ndim - 1)
                path = spectrum_path(group, name, method, component)
                self.add(path, sigma, conductivity_units(process.rank, dimension), what, axes)

    def add_bases(
        self, responses: dict[str, Response], crystal: Crystal, model: Model | None
    ) -> None:
        """What `respond` needs. A model that the input spells out need not be stored again."""
        for group, response in responses.items():
            for name, basis in response.bases.items() if response.storable else ():
                for key, field in pack_basis(basis).items():
                    self.fields[f"basis/{group}/{name}/{key}"] = field
        reduction = responses["response"].reduction
        if reduction is not None and reduction.frame_aa is not None:
            what = "its rows are the axes that the basis calls x, y and z"
            self.add("basis/frame", reduction.frame_aa, "1", what, "axis cartesian")
        measures = {1: ("1/Å", "length"), 2: ("1/Å²", "area"), 3: ("1/Å³", "volume")}
        units, measure = measures[crystal.dimension]
        self.add(
            f"basis/spin_per_{measure}",
            crystal.spin_density,
            units,
            f"g over the supercell's {measure}",
        )
        what = "diamagnetic term of C′"
        self.add("basis/diamagnetic", crystal.diamagnetic_ab, "eV Å²", what, "cartesian cartesian")
        if model and model.orbitals and self.settings.model.reads_files:
            packed = pack_model(model.orbitals)
            self.fields |= {f"basis/model/{key}": field for key, field in packed.items()}

    def add_costs(self, progress: Progress) -> None:
        for stage, seconds in progress.seconds.items():
            self.diagnose(f"time/{stage}", seconds, "s", "wall time of the stage")
            what = "most that any rank had held so far"
            self.diagnose(f"peak_memory/{stage}", progress.peak_bytes[stage] / 2**20, "MB", what)

    def messages(self) -> dict[str, str]:
        """As attributes of the file, one message to a line."""
        lists = {
            "notes": self.notes,
            "model_warnings": self.model_warnings,
            "warnings": self.model_warnings + self.warnings,
            "failures": self.failures,
        }
        return self.attributes | {key: "\n".join(lines) for key, lines in lists.items()}
