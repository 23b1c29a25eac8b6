"""The outside half of validation/gaas.py. It runs in WannierBerri's own environment:

python gaas_wannierberri.py GaAs_tb.dat question.npz answer.npz
"""

import sys

import numpy as np
import wannierberri as wb
from wannierberri.calculators.dynamic import OpticalConductivity, ShiftCurrent

OCCUPIED = 8
POINTS_PER_FFT = 4


def main(model: str, question: str, answer: str) -> None:
    asked = np.load(question)
    system = wb.System_R.from_tb_dat(tb_file=model, berry=True)

    def energies(k_d: np.ndarray) -> np.ndarray:
        return wb.evaluate_k(system, k=k_d, quantities=["energy"])

    line = {
        "Efermi": [energies(np.zeros(3))[OCCUPIED - 1 : OCCUPIED + 1].mean()],
        "omega": asked["photon_f"],
        "smr_fixed_width": float(asked["broadening"]),
        "smr_type": "Lorentzian",
    }
    calculators = {
        "linear": OpticalConductivity(**line),
        "shift": ShiftCurrent(sc_eta=float(asked["degenerate"]), **line),
    }
    grid = wb.Grid(system, NKdiv=int(asked["size"]) // POINTS_PER_FFT, NKFFT=POINTS_PER_FFT)
    found = wb.run(system, grid, calculators, use_irred_kpt=False, symmetrize=False, parallel=False)
    np.savez(
        answer,
        energy_kn=[energies(k_d) for k_d in asked["k_kd"]],
        **{name: found.results[name].data[0] for name in calculators},
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
