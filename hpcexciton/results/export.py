"""Results as CSV tables, with the units in the header. No cell holds text from the user."""

import csv
from collections.abc import Callable
from typing import TextIO

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.response.measurements import susceptibility_units
from hpcexciton.response.processes import PROCESSES
from hpcexciton.results.results import Results

Table = dict[str, Array]


def _spectra(results: Results, thickness: float | None, dimensions: int) -> Table:
    table: Table = {}
    for independent in (False, True):
        for key in results.spectra(independent):
            process, method, component = key
            sigma = results.conductivity(*key, independent=independent)
            if sigma.ndim != dimensions:
                continue
            name = " ".join(
                ["independent"] * independent + [process, method.replace("'", "prime"), component]
            )
            chi = results.susceptibility(*key, thickness=thickness, independent=independent)
            for symbol, values, units in (
                ("sigma", sigma, PROCESSES[process].units),
                ("chi", chi, susceptibility_units(len(component), thickness)),
            ):
                table[f"{name} Re {symbol} [{units}]"] = values.real.ravel()
                table[f"{name} Im {symbol} [{units}]"] = values.imag.ravel()
            if process == "linear" and component in ("xx", "yy"):
                table[f"{name} absorbance [1]"] = results.absorbance(
                    component[0], method, independent=independent
                )
            if process == "rectification":
                table[f"{name} shift current [nm uA/V^2]"] = results.shift_current(
                    component, method, independent=independent
                )
            if process == "rectification" and component[1] != component[2]:
                table[f"{name} injection current [nm A/(V^2 s)]"] = results.injection_current(
                    component, method, independent=independent
                )
    return table


def spectra(results: Results, thickness: float | None) -> Table:
    table = _spectra(results, thickness, 1)
    if results.has_tensor("linear"):
        table |= {f"absorbance circular{hand} [1]": results.absorbance(hand) for hand in "+-"}
    return table and {"photon_energy [eV]": results.photon_energy} | table


def frequency_map(results: Results, thickness: float | None) -> Table:
    if not (table := _spectra(results, thickness, 2)):
        return {}
    photon, pump = np.meshgrid(
        results.photon_energy, results["response/pump_energy"], indexing="ij"
    )
    return {"photon_energy [eV]": photon.ravel(), "pump_energy [eV]": pump.ravel()} | table


def excitons(results: Results, _: float | None) -> Table:
    paths = [
        f"excitons/{name}"
        for name in ("energy", "binding_energy", "strength", "radius", "degeneracy")
    ]
    return {
        f"{path.partition('/')[2]} [{results.units(path).replace('Å', 'angstrom')}]": results[path]
        for path in paths
        if path in results
    }


def dispersion(results: Results, _: float | None) -> Table:
    if "dispersion/energy" not in results:
        return {}
    table = {"distance [1/angstrom]": results["dispersion/distance"]}
    table |= {
        f"Q{axis} [1/angstrom]": q for axis, q in zip("xy", results["dispersion/q"].T, strict=True)
    }
    return table | {
        f"energy {n} [eV]": energy_q
        for n, energy_q in enumerate(results["dispersion/energy"].T, start=1)
    }


TABLES: dict[str, Callable[[Results, float | None], Table]] = {
    "spectra": spectra,
    "map": frequency_map,
    "dispersion": dispersion,
    "excitons": excitons,
}


def write_csv(table: Table, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(row.tolist() for row in np.column_stack(list(table.values())))
