"""What `plot` and `export` can make, and their flags. The parser needs these before NumPy loads."""

from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError

# These are made only if --only names them, or if a flag that they use is given.
ON_REQUEST = {
    "reflectance": ("substrate", "cover", "oxide_nm", "base", "angle", "inner"),
    "rotation": ("substrate", "cover", "oxide_nm", "base", "angle", "inner"),
    "luminescence": ("temperature",),
    "lifetime": ("temperature",),
}
TABLES = ("spectra", "map", "dispersion", "excitons", *ON_REQUEST)
PICTURES = (
    *("spectra", "map", "dispersion", "absorbance", "permittivity", "currents", "polar"),
    *("excitons", "stark", *ON_REQUEST),
)


def _medium(text: str) -> float | complex | str:
    try:
        epsilon = complex(text)
    except ValueError:
        return text  # a material's name, which is looked up later
    return epsilon if epsilon.imag else epsilon.real


def _degrees(text: str) -> float:
    try:
        if 0 <= float(text) < 90:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"must be from 0 to below 90 degrees, not {text!r}")


def add_experiment_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("experiments; a MEDIUM is a permittivity, silica or silicon")
    for flag, kind, name, about in (
        ("--substrate", _medium, "MEDIUM", "default: the input's, or silica for an oxide"),
        ("--cover", float, "EPSILON", "default: the input's"),
        ("--oxide-nm", float, "NM", "makes the substrate a film of this thickness on a base"),
        ("--base", _medium, "MEDIUM", "default: silicon"),
        ("--angle", _degrees, "DEGREES", "of incidence (default: 0)"),
        ("--inner", float, "EPSILON", "the permittivity across the sheet (default: 1)"),
        ("--temperature", float, "KELVIN", "default: 300"),
    ):
        group.add_argument(flag, type=kind, metavar=name, help=about, default=SUPPRESS)
