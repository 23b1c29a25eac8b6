"""The commands that come before a run. They start no MPI, so a login node allows them."""

from argparse import Namespace
from pathlib import Path

from hpcexciton.errors import InputError, RunError
from hpcexciton.input.presets import PRESETS
from hpcexciton.input.settings import parse_override
from hpcexciton.input.values import pick
from hpcexciton.parallel import resources
from hpcexciton.parallel.team import Team
from hpcexciton.planning.dense_limits import require_countable
from hpcexciton.planning.job import Job, load_job
from hpcexciton.planning.memory import memory_per_rank, require_memory, show_bytes
from hpcexciton.planning.plan import make_plan, seconds

_TEMPLATE = """\
{about}
# Only [model] is needed: the rest shows the defaults.

[model]
preset = "{preset}"

[bands]
valence = {bands[valence]}
conduction = {bands[conduction]}

[mesh]
size = {mesh[size][0]:<22}# or [n1, n2]; centred on Gamma

[interaction]
potential = "keldysh"        # or "coulomb", or "none" for independent particles
epsilon = 1.0                # or substrate = 3.9 and cover = 1.0
r0 = {interaction[r0]:<24}# screening length in angstrom
exchange = false

[solver]
method = "lanczos"           # or "dense": all states, on small meshes
tolerance = 1e-3             # on each spectrum, relative to its peak
excitons = 8                 # lowest states to list; 0 for none

[response]
processes = ["linear", "shg"]  # also "rectification", "electro-optic", "sum-frequency"
methods = ["A", "B", "C", "D", "C'"]
components = {components}
photon_energy = {{ start = {start}, stop = {stop}, step = {step} }}  # eV; or a list
broadening = 0.05            # eV
momentum = "commutator"      # or "split"
derivative_order = 8
independent_particles = true # also compute the spectra without the interaction
"""


def init(options: Namespace) -> None:
    try:
        preset = pick(options.preset, PRESETS)
    except ValueError as error:
        raise InputError(f"the preset {error}") from None
    tables = load_job({"model": {"preset": preset}}).settings.tables()
    few = "components" in PRESETS[preset].defaults.get("response", {})
    text = _TEMPLATE.format(
        about="\n".join(f"# {line}" for line in PRESETS[preset].about.splitlines()),
        preset=preset,
        components='["xx", "xxx"]   # or "all"'
        if few
        else '"all"           # or a list, such as ["xx", "yyy"]',
        **tables["response"]["photon_energy"],
        **tables,
    )
    print(text, end="")


def _job(options: Namespace) -> Job:
    return load_job(options.input, dict(map(parse_override, options.set)))


def check(options: Namespace) -> None:
    job, ranks = _job(options), options.ranks
    plan, excitons = make_plan(job, Team()), job.settings.solver.excitons
    memory, time = memory_per_rank(job, plan, ranks), seconds(job, plan, ranks)
    require_countable(job.source.name, job.pairs, job.most_pairs(ranks), job.dense, excitons)
    units = [("s", 1, 300), ("min", 60, 7200), ("h", 3600, float("inf"))]
    duration = next(f"{time / size:,.0f} {name}" for name, size, below in units if time < below)
    print(f"{options.input} is valid.")
    print(
        f"{job.mesh.size:,} k-points, {job.pairs:,} electron-hole pairs, "
        f"direct gap {plan.survey.gap:.3f} eV"
    )
    print(
        f"Memory per rank: about {memory / 2**20:.0f} MB on {ranks} rank(s), "
        f"{show_bytes(memory * ranks)} in all"
    )
    print(f"Time: roughly {duration}")
    for note in job.notes:
        print(note)
    for doubt in plan.survey.doubts:
        print(f"Warning: {doubt}")
    for n in plan.survey.touching:
        print(f"Warning: the band window cuts a degeneracy: bands {n} and {n + 1} touch.")
    if ranks > job.mesh.size:
        print(f"Warning: only {job.mesh.size} ranks get a k-point; the rest mostly stand idle.")
    try:
        require_memory(job, plan, ranks, *resources.memory_per_rank(ranks))
    except RunError as error:
        print(f"Warning: it would be refused on this machine alone. {error}")


def bands(options: Namespace) -> None:
    from hpcexciton.plots import style
    from hpcexciton.plots.paths import draw_bands

    job, output = _job(options), options.output or Path(f"{options.input.stem}-bands.png")
    with style.styled():
        style.save(draw_bands(job.model, job.window), output)
    print(*job.model.notes, f"Wrote {output}", sep="\n")
