"""Parses the command line, runs the command, and turns failures into one message and a status."""

import argparse
import gc
import os
import re
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NoReturn

from hpcexciton import __version__
from hpcexciton.cli.choices import add_view_commands, positive
from hpcexciton.errors import explain
from hpcexciton.parallel.launcher import launched_rank, skip_networks_if_alone

_USE_PETSC = ("run", "converge", "dispersion", "propagate", "sweep", "explain")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if launched_rank() == 0:
            super().error(message)
        time.sleep(2)  # an early exit would make the launcher end rank 0 before it has spoken
        sys.exit(2)


def _count(text: str) -> int:
    if not positive(text).is_integer():
        raise argparse.ArgumentTypeError(f"must be a whole number, not {text!r}")
    return int(float(text))


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hpcexciton",
        description="Excitonic linear and nonlinear optical response of sheets and bulk crystals.",
        epilog="Exit status: 1 a failed or unconverged run, 2 bad input, 3 stopped by a signal. "
        "PETSc options such as -eps_monitor go last.",
    )
    parser.add_argument("--version", action="version", version=f"hpcexciton {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str,
        module: str,
        about: str,
        source: str = "",
        output: str = "",
        results: bool = False,
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=about, description=about.capitalize() + ".", allow_abbrev=False
        )
        sub.set_defaults(module=module)
        if source:
            sub.add_argument("input", type=Path, metavar=source)
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="override a key, as in mesh.size=36",
            )
        if output:
            sub.add_argument("-o", "--output", type=Path, metavar="PATH", help=f"default: {output}")
        if results:
            sub.add_argument("--overwrite", action="store_true", help="replace an existing result")
        if module == "compute":
            sub.add_argument(
                "--restart", action="store_true", help="go on from the checkpoint, if there is one"
            )
            sub.add_argument(
                "--ignore-memory-estimate",
                action="store_true",
                help="start even if the estimate exceeds the memory",
            )
        return sub

    sub = command(
        "run",
        "compute",
        "compute excitons and spectra",
        "INPUT",
        "INPUT's name with .h5",
        results=True,
    )
    command(
        "respond",
        "compute",
        "make new spectra from a finished run",
        "RESULT",
        "NAME-respond.h5",
        results=True,
    )
    sub = command(
        "explain",
        "compute",
        "split a peak by exciton, by pair of bands and over the zone",
        "RESULT",
        "NAME-explain.h5, with .csv and .png beside it",
        results=True,
    )
    sub.add_argument("--energy", type=positive, metavar="EV", help="default: that of the peak")
    sub.add_argument("--process", metavar="NAME", help="linear or shg; default: shg if it is there")
    sub.add_argument("--component", metavar="ABC", help="such as xxy; default: the strongest")
    command(
        "dispersion",
        "compute",
        "compute exciton energies against momentum",
        "INPUT",
        "NAME-dispersion.h5",
        results=True,
    )
    command(
        "propagate",
        "compute",
        "follow the density matrix under pulses of light",
        "INPUT",
        "NAME-propagate.h5",
        results=True,
    )
    sub = command(
        "converge",
        "compute",
        "refine the mesh or the bands until results settle",
        "INPUT",
        "NAME-converge.png",
        results=True,
    )
    sub.add_argument(
        "--over", choices=("mesh", "bands"), default="mesh", help="what to refine (default: mesh)"
    )
    sub.add_argument(
        "--tolerance",
        type=positive,
        default=0.01,
        help="on spectra, relative to their peak (default: 0.01)",
    )
    sub.add_argument(
        "--energy-tolerance",
        type=positive,
        default=0.002,
        metavar="EV",
        help="on excitons (default: 0.002)",
    )
    sub.add_argument("--max-runs", type=_count, default=8, metavar="N", help="default: 8")

    sub = command(
        "sweep",
        "compute",
        "run an input for many values of some keys",
        "INPUT",
        "NAME-sweep.h5, with .csv and .png beside it",
        results=True,
    )
    sub.add_argument(
        "--over",
        action="append",
        required=True,
        metavar="KEY=VALUES",
        help="as in mesh.size=30,45,60 or model.gate_field=0:0.1:0.01 (start:stop:step)",
    )
    sub.add_argument(
        "--together", action="store_true", help="change the keys in step, and not in all pairings"
    )
    sub.add_argument(
        "--ranks-per-run", type=_count, metavar="N", help="at least this many (default: 1)"
    )

    sub = command("init", "init", "print a commented input for a preset or a model's file")
    sub.add_argument(
        "model", metavar="PRESET|FILE", nargs="?", help="leave it out for a list of the presets"
    )
    sub = command("check", "prepare", "check an input, and estimate its memory and time", "INPUT")
    sub.add_argument("--ranks", type=_count, default=1, metavar="N", help="default: 1")
    command("bands", "prepare", "plot the bands and the chosen window", "INPUT", "NAME-bands.png")

    add_view_commands(command)
    command("doctor", "doctor", "test the MPI, PETSc, SLEPc and HDF5 installation")
    return parser


def split_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's: a single dash and a name with an underscore, with the value after it."""
    ours: list[str] = []
    theirs: list[str] = []
    takes_value = False
    for word in words:
        is_option = bool(re.fullmatch(r"-([a-z]+_\w+|info|help)", word)) and words[0] in _USE_PETSC
        is_value = takes_value and not re.match("-[a-z-]", word) and not word.endswith(".toml")
        (theirs if is_option or is_value else ours).append(word)
        takes_value = is_option
    return ours, theirs


def _load(name: str, own_process: bool) -> ModuleType:
    """A process of our own is set up for a quick start."""
    if not own_process:
        return import_module(f"hpcexciton.cli.{name}")
    if name == "compute":
        skip_networks_if_alone()
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "1"  # or it reads every installed package's metadata
    gc.disable()  # modules live to the end, and searching them costs a tenth of a small job
    try:
        return import_module(f"hpcexciton.cli.{name}")
    finally:
        gc.freeze()
        gc.enable()


def main(arguments: list[str] | None = None) -> int:
    ours, petsc = split_petsc_options(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a cluster's locale may lack Å
    options = build_parser().parse_args(ours, argparse.Namespace(petsc=petsc))
    try:
        module = _load(options.module, own_process=arguments is None)
        status = getattr(module, options.command)(options) or 0
        print(end="", flush=True)  # here, where a closed pipe is caught
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (Exception, KeyboardInterrupt) as error:
        message, status = explain(error)
        # What gets here under MPI was raised on every rank; see `parallel.mpi.join`.
        world = getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)
        if world is None or (world.rank if world.size > 1 else launched_rank()) == 0:
            if os.environ.get("HPCEXCITON_DEBUG"):
                traceback.print_exc()
            print(f"hpcexciton: error: {message}", file=sys.stderr, flush=True)
        elif world.size == 1:
            time.sleep(2)  # let the first of several mistaken copies speak
        return status
