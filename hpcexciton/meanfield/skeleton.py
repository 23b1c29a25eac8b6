"""The few photon energies from which a second-order source follows at all the others.

A source is linear in two states' coordinates y_m(z_p) and y_n(z_q), and in their products. As
functions of the photon energy these have a low rank, of one or two for each line width that is on
resonance. An interpolative decomposition, by QR with column pivoting, finds that many energies.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr, solve_triangular

from hpcexciton.arrays import Array, batches, end_to_end, times
from hpcexciton.frozen import Frozen

LONGEST = 400  # energies that are decomposed together
FEWEST = 12  # so few are all kept
ROUGHER = 30  # the accuracy of the smaller skeleton that checks the larger, over the larger's
ROUND_OFF = 1e-14

Features = Callable[[int, Array], Array]  # the coordinates (x, f) of a field's states at some z


class Skeleton(Frozen):
    """For each axis of a spectrum or a map, the points r that are kept, and weights (2, f, r).

    The second set of weights uses fewer of the points, and is `ROUGHER` times less accurate.
    """

    kept: list[Array]
    weight: list[Array]

    @classmethod
    def of(cls, z: list[Array], features: Features, accuracy: float) -> "Skeleton":
        """`z` holds each field's energies, which broadcast to the shape of the spectrum."""
        shape, found = np.broadcast_shapes(*(z_f.shape for z_f in z)), []
        for d, count in enumerate(shape):
            varying = {field: z_f.ravel() for field, z_f in enumerate(z) if z_f.shape[d] > 1}
            if count <= FEWEST or any(len(z_f) != count for z_f in varying.values()):
                found.append((np.arange(count), np.array([np.eye(count)] * 2)))
            else:
                found.append(_along_axis(varying, features, accuracy))
        return cls([kept_r for kept_r, _ in found], [weight_2fr for _, weight_2fr in found])

    @property
    def shape(self) -> list[int]:
        return [weight_2fr.shape[1] for weight_2fr in self.weight]

    def pick(self, z_f: Array) -> Array:
        """A field's energies at the skeleton's points, flattened."""
        return np.broadcast_to(z_f, self.shape)[np.ix_(*self.kept)].ravel()

    def weights(self, part: slice) -> Array:
        """(2, f, r), for some of the flattened points of the spectrum."""
        index_df = np.unravel_index(np.arange(part.start, part.stop), self.shape)
        total_2fr = np.ones((2, part.stop - part.start, 1))
        for weight_2fr, index_f in zip(self.weight, index_df, strict=True):
            total_2fr = total_2fr[..., None] * weight_2fr[:, index_f, None]
            total_2fr = total_2fr.reshape(2, len(index_f), -1)
        return total_2fr


def _along_axis(
    varying: dict[int, Array], features: Features, accuracy: float
) -> tuple[Array, Array]:
    order_f, pieces = np.argsort(next(iter(varying.values())).real), []
    for part in batches(len(order_f), LONGEST):
        some_f = order_f[part]
        factors = [features(field, z_f[some_f]) for field, z_f in varying.items()]
        pieces.append((some_f, *_interpolative(_sketch(factors), accuracy)))
    kept_r = np.concatenate([some_f[chosen_r] for some_f, chosen_r, _ in pieces])
    weight_2fr = np.zeros((2, len(order_f), len(kept_r)), complex)
    places = end_to_end(len(chosen_r) for _, chosen_r, _ in pieces)
    for (some_f, _, block_2fr), place in zip(pieces, places, strict=True):
        weight_2fr[:, some_f, place] = block_2fr
    return kept_r, weight_2fr


def _sketch(factors: list[Array]) -> Array:
    """Random combinations (t, f) of all the products, which are too many to write down."""
    random, rows = np.random.default_rng(0), factors[0].shape[1] + 10
    sketch_tf = np.ones((rows, 1), complex)
    for factor_xf in factors:
        mixing_tx = random.normal(size=(rows, len(factor_xf)))
        sketch_tf = sketch_tf * times(mixing_tx, factor_xf)
    return sketch_tf


def _interpolative(column_tf: Array, accuracy: float) -> tuple[Array, Array]:
    """Columns r, and weights (2, f, r) that give every column to `accuracy` of its own length."""
    length_f = np.linalg.norm(column_tf, axis=0)
    length_f[length_f == 0] = 1
    triangle_tf, pivot_f = qr(column_tf / length_f, mode="r", pivoting=True)
    left_t = np.abs(triangle_tf.diagonal())
    ranks = [np.count_nonzero(left_t > max(x * accuracy, ROUND_OFF)) for x in (1, ROUGHER)]
    chosen_r = pivot_f[: max(ranks[0], 1)]  # light may drive nothing along these axes
    weight_2fr = np.zeros((2, len(pivot_f), len(chosen_r)), complex)
    for weight_fr, rank in zip(weight_2fr, ranks, strict=True):
        if rank:
            solved_rf = solve_triangular(triangle_tf[:rank, :rank], triangle_tf[:rank])
            weight_fr[pivot_f, :rank] = solved_rf.T
    return chosen_r, weight_2fr * length_f[:, None] / length_f[chosen_r]
