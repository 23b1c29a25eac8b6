"""The published models that `preset` can name. Their numbers are in materials/, with sources."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from hpcexciton.frozen import Frozen


@cache
def read_data(name: str) -> dict[str, Any]:
    return tomllib.loads((Path(__file__).parent / f"materials/{name}.toml").read_text("utf-8"))


class Published(Frozen):
    file: str  # in materials/, with a table of the preset's name
    title: str
    source: str
    limits: str
    photon_energy: dict[str, float]  # the default range of the spectra

    @property
    def is_bulk(self) -> bool:
        return self.file in ("sp3s", "sp3d5s")

    @property
    def about(self) -> str:
        return f"{self.title} ({self.source}).\n{self.limits}"


def _up_to(stop: float, step: float) -> dict[str, float]:
    return {"start": 0.05, "stop": stop, "step": step}


LIBRARY = {
    **{
        f"{formula.lower()}-11-band": Published(
            "dichalcogenides",
            f"Monolayer {formula}: 11 orbitals for each spin, with rules for strain and stacking",
            "Fang et al., PRB 92, 205108 and PRB 98, 075106",
            "The bands are those of DFT, with a scissor to the G0W0 gap in vacuum. "
            "Its hoppings are cut short, so the masses at K are too large and SHG at the A exciton "
            "is not reliable. A sulphide has no rule for stacking with a selenide.",
            _up_to(3.0, 0.01),
        )
        for formula in ("MoS2", "WS2", "MoSe2", "WSe2")
    },
    "hbn-two-centre": Published(
        "pi_sheets",
        "Monolayer hBN: one π orbital to an atom, with rules for strain and stacking",
        "Javvaji et al., arXiv:2404.13041",
        "The bands are those of DFT, with a scissor to the G0W0 gap in vacuum. It has no σ bands. "
        "Strain scales the hoppings, and leaves the on-site energies.",
        _up_to(8.0, 0.01),
    ),
    "graphene": Published(
        "pi_sheets",
        "Graphene: one π orbital to an atom, with rules for strain and stacking",
        "Trambly de Laissardière et al., PRB 86, 125413",
        "It has a gap only as a tube, a ribbon or a gated bilayer, and that gap lacks the "
        "self-energy. It brings no screening of its own.",
        _up_to(3.0, 0.005),
    ),
    "phosphorene": Published(
        "pi_sheets",
        "Monolayer black phosphorus: four orbitals, with the armchair direction along y",
        "Rudenko et al., PRB 92, 085419",
        "The gap is that of GW0 in vacuum. Its screening is a mean over the two directions. "
        "It has no rule for strain or stacking.",
        _up_to(3.0, 0.01),
    ),
    **{
        f"{formula.lower()}-10-band": Published(
            "sp3s",
            f"Bulk {formula}: sp³s* orbitals, without spin-orbit coupling",
            "Vogl et al., J. Phys. Chem. Solids 44, 365",
            "It is fitted to the gaps and not to optics: ε and χ⁽²⁾ come out too small. "
            "It has no rule for strain.",
            _up_to(4.0, 0.02),
        )
        for formula in ("GaAs", "GaP", "GaSb", "InP", "InAs", "InSb", "AlAs", "ZnSe")
    },
    "gaas-40-band": Published(
        "sp3d5s",
        "Bulk GaAs: sp³d⁵s* orbitals, with spin-orbit coupling",
        "Jancu et al., PRB 57, 6493",
        "It has no dipoles within an atom, and no rule for strain.",
        _up_to(4.0, 0.02),
    ),
}
