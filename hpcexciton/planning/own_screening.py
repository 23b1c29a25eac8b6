"""A model's own static screening, from all of its bands and before any scissor."""

import numpy as np

from hpcexciton.arrays import Array, batches, grid_indices, peak
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.frozen import Frozen
from hpcexciton.models.protocol import Model, Solution, Window
from hpcexciton.planning.gaps import CLOSED
from hpcexciton.planning.point_group import find_symmetry
from hpcexciton.units import COULOMB

SETTLED = 0.01  # the mesh is refined until the result changes by less than this part
# An operation that changes the model by less spares k-points. A costly mesh takes the second:
# each star's point is chosen at random, so most of what breaks the symmetry cancels.
SYMMETRIC, NEARLY_SYMMETRIC = 1e-4, SETTLED
_SIZES = {
    1: (3, 6, 12, 24, 48, 96, 192, 384, 768, 1536, 3072),
    2: (3, 6, 12, 18, 24, 36, 54, 84, 126, 192, 288, 432),
    3: (2, 4, 6, 8, 12, 16, 24, 36, 54),
}
# Bands² times k-points on the finest mesh. The first takes seconds, the second a tenth of that.
THOROUGH, QUICK = 2e7, 1e6


class OwnScreening(Frozen):
    """χ_ab = C₀ (2g/Ω) Σ_cvk Re(x_a* x_b)/(ε_c − ε_v), with Ω the crystal's size."""

    susceptibility_laa: Array  # the share of each layer
    change: float  # at the last refinement of the mesh, as a part of the result
    direct_gap: float  # on that mesh, with the scissor
    indirect_gap: float

    @property
    def r0_laa(self) -> Array:
        return 2 * np.pi * self.susceptibility_laa

    @property
    def epsilon_aa(self) -> Array:
        return np.eye(3) + 4 * np.pi * self.susceptibility_laa.sum(axis=0)


def own_screening(
    model: Model, member_lg: Array | None = None, work: float = THOROUGH
) -> OwnScreening:
    """`member_lg` says which orbitals belong to each layer. Without it there is one layer."""
    d, last_laa = model.lattice.dimension, np.zeros(1)
    group = find_symmetry(model)
    for size in _SIZES[d]:
        cost = size**d * max(model.band_count, 6) ** 2
        if last_laa.any() and cost > work:
            break
        group_oaa = group.within(SYMMETRIC if cost <= QUICK else NEARLY_SYMMETRIC)
        group_oaa = group_oaa[
            (member_lg is None) | (group_oaa[:, 2, 2] > 0), :d, :d
        ]  # keeps layers
        now_laa, direct, indirect = _on_mesh(model, size, member_lg, group_oaa)
        change, last_laa = peak(now_laa - last_laa) / (peak(now_laa) or 1), now_laa
        # The coarsest meshes can agree by chance.
        if (change < SETTLED and size >= _SIZES[d][3]) or direct - model.scissor < CLOSED:
            break
    return OwnScreening(last_laa, change, direct, indirect)


def _wedge(model: Model, size: int, group_oaa: Array) -> tuple[Array, Array]:
    """One fractional point of each star of the mesh, and the star's share of the mesh."""
    mesh = Mesh(model.lattice, (size,) * model.lattice.dimension)
    index_kd = grid_indices(mesh.shape)
    weight_k = mesh.star_weights(index_kd, group_oaa)
    return index_kd[weight_k > 0] / size, weight_k[weight_k > 0] / mesh.size


def _on_mesh(
    model: Model, size: int, member_lg: Array | None, group_oaa: Array
) -> tuple[Array, float, float]:
    d, occupied = model.lattice.dimension, model.occupied
    window = Window(occupied, occupied, model.band_count - occupied)
    c, v = window.c, window.v
    k_kd, share_k = _wedge(model, size, group_oaa)
    total_laa = np.zeros((1 if member_lg is None else len(member_lg), d, d))
    edge_ks = np.empty((len(k_kd), 2))
    # Small batches stay in the cache. Larger cells share each reading of their hoppings.
    elements = max(model.band_count, 16) ** 2
    for part in batches(len(k_kd), min(2**18 // elements, 128)):
        bands = model.solve(k_kd[part], window)
        edge_ks[part] = bands.energy_kn[:, occupied - 1 : occupied + 1]
        velocity_kanm = bands.velocity_kanm[:, :d]
        # x = v/iΔE is the same with a scissor, which stretches both.
        spacing_kcv = bands.energy_kn[:, c, None] - bands.energy_kn[:, None, v]
        weight_kcv = share_k[part, None, None] / (
            spacing_kcv.clip(CLOSED) ** 2 * (spacing_kcv - model.scissor).clip(CLOSED)
        )
        driven_kacv = velocity_kanm[:, :, c, v] * weight_kcv[:, None]
        for layer, total_aa in enumerate(total_laa):
            current_kacv = velocity_kanm[:, :, c, v]
            if member_lg is not None:
                current_kacv = _within_layer(bands, window, member_lg[layer], model.scissor)[:, :d]
            total_aa += np.einsum("kacv,kbcv->ab", current_kacv.conj(), driven_kacv).real
    total_laa = (group_oaa @ total_laa[:, None] @ group_oaa.swapaxes(1, 2)).mean(axis=1)
    total_laa *= COULOMB * 2 * model.spin_factor / model.lattice.volume
    direct, indirect = np.diff(edge_ks).min(), edge_ks[:, 1].min() - edge_ks[:, 0].max()
    return (total_laa + total_laa.swapaxes(1, 2)) / 2, float(direct), float(indirect)


def _within_layer(bands: Solution, window: Window, member_g: Array, scissor: float) -> Array:
    """The part (Pv + vP)/2 of the interband velocity that flows in a layer with projector P."""
    c, v = window.c, window.v
    spacing_kcv = (bands.energy_kn[:, c, None] - bands.energy_kn[:, None, v]).clip(CLOSED)
    stretch_k1cv = (spacing_kcv / (spacing_kcv - scissor).clip(CLOSED))[:, None]
    bare_kanm = bands.velocity_kanm.copy()
    bare_kanm[:, :, c, v] /= stretch_k1cv
    inside_kng = bands.coeff_kng[:, :, member_g]
    projector_k1nm = (inside_kng.conj() @ inside_kng.swapaxes(1, 2))[:, None]
    both_kacv = (
        projector_k1nm[:, :, c] @ bare_kanm[..., v] + bare_kanm[:, :, c] @ projector_k1nm[..., v]
    )
    return both_kacv / 2 * stretch_k1cv
