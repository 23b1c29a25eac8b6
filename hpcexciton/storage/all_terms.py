"""The work of the routes with all terms, as the pieces of a checkpoint."""

from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.bse.bands import Bands
from hpcexciton.meanfield.lanczos import PairLanczos
from hpcexciton.storage import packing
from hpcexciton.storage.bases import pack_chains, unpack_chains
from hpcexciton.storage.hdf5 import Field, Fields


def pack_columns(energy_n: Array, column_np: Array, bands: Bands) -> Fields:
    half_xp = column_np.reshape(2 * len(energy_n), bands.transition_cvk.size)
    return {"energy": Field(energy_n), "amplitudes": packing.pack_vectors(half_xp, bands)}


def unpack_columns(file: Any, bands: Bands) -> tuple[Array, Array]:
    energy_n, half_xp = file["energy"][()], packing.unpack_vectors(file["amplitudes"], bands)
    return energy_n, half_xp.reshape(len(energy_n), 2 * bands.transition_cvk.size)


def pack_pair_chains(lanczos: PairLanczos) -> Fields:
    bands, growing = lanczos.sigma.bands, lanczos.growing
    fields = pack_chains({f"X{axis}": one.chain for axis, one in growing.items()})
    for axis, one in growing.items():
        running_xp = np.array([one.current_p, one.image_p, one.previous_p])
        fields[f"running/{axis}"] = packing.pack_vectors(running_xp, bands)
        if lanczos.fold is not None and one.vectors.count:
            fields[f"vectors/{axis}"] = packing.pack_folded(one.vectors[:], bands, lanczos.fold)
    return fields


def restore_pair_chains(file: Any, lanczos: PairLanczos) -> None:
    bands, chains = lanczos.sigma.bands, unpack_chains(file)
    for axis, one in lanczos.growing.items():
        one.chain = chains[f"X{axis}"]
        running_xp = packing.unpack_vectors(file[f"running/{axis}"], bands)
        one.current_p, one.image_p, one.previous_p = running_xp
        if lanczos.fold is not None and f"vectors/{axis}" in file:
            for vector_q in packing.unpack_folded(file[f"vectors/{axis}"], bands, lanczos.fold):
                one.vectors.append(vector_q)
