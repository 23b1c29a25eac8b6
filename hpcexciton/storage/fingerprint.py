"""Tells whether a checkpoint or a result belongs to a job, on any CPU.

Another BLAS rounds a model's numbers differently, so they cannot be hashed. A fingerprint hashes
only what is exact: names, integers and shapes. Each set of real numbers adds a weighted sum and a
norm, which `agree` compares within round-off.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from hpcexciton.planning.job import Job

ROUND_OFF = 1e-10  # of the norm
_NO_EFFECT = {"checkpoint_interval", "ignore_memory_estimate", "path", "notes"}


def fingerprint(task: str, job: Job, *more: Any) -> str:
    """Changes with whatever changes the numbers, the contents of model files included.

    `more` is what else the task depends on: numbers, text, arrays, or lists and dicts of them.
    """
    parts = [task, job.open_sides, job.model.spin_factor, *more]
    for name, table in job.settings.tables().items():
        entries = table.items() if isinstance(table, Mapping) else enumerate(table)
        parts += [(name, key, value) for key, value in entries if key not in _NO_EFFECT]
    if is_dataclass(job.model):  # any other model is spelt out by its table
        names = [field.name for field in fields(job.model) if field.name not in _NO_EFFECT]
        parts += [getattr(job.model, name) for name in names]
    return fingerprint_of(*parts)


def fingerprint_of(*parts: Any) -> str:
    digest, sums = hashlib.sha256(), []
    for part in parts:
        reals: list[Any] = []
        for leaf in _leaves(part):
            if isinstance(leaf, np.ndarray):
                digest.update(repr(leaf.shape).encode())
                reals += [leaf.real.ravel(), leaf.imag.ravel()]
            elif isinstance(leaf, float):
                reals.append([leaf])
            else:
                digest.update(ascii(leaf).encode())
        if reals:
            sums += _sum_and_norm(np.nan_to_num(np.concatenate(reals), posinf=0, neginf=0))
    return " ".join([digest.hexdigest(), *(f"{value:.14g}" for value in sums)])


def joined(name: str, fingerprints: Iterable[str]) -> str:
    """One short fingerprint for many. Their sums count as numbers, so round-off still passes."""
    words = [one.split(" ") for one in fingerprints]
    sums_r = [np.array(one[1:], float) for one in words]
    # Each key keeps a sum of its own, or a large one would hide a change in a small one.
    by_key = zip_longest(*(np.split(sums, len(sums) // 2 or 1) for sums in sums_r))
    return fingerprint_of(name, [one[0] for one in words], *by_key)


def agree(one: str, other: str) -> bool:
    (digest, *sums), (other_digest, *other_sums) = one.split(" "), other.split(" ")
    if digest != other_digest or len(sums) != len(other_sums):
        return False
    ours_sx, theirs_sx = (np.array(words, float).reshape(-1, 2) for words in (sums, other_sums))
    return bool((abs(ours_sx - theirs_sx) <= ROUND_OFF * ours_sx[:, 1:] + 1e-14).all())


def _leaves(value: Any) -> Iterator[Any]:
    """Arrays and plain values. Other objects are left out: the input determines them."""
    if value is None or type(value) in (str, int, float, bool):  # most of a table of hoppings
        yield value
        return
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        value = [item for item in value.items() if item[0] not in ("path", "notes")]
    if isinstance(value, list | tuple):
        yield len(value)
        for item in value:
            yield from _leaves(item)
    elif isinstance(value, np.ndarray):
        yield value if value.dtype.kind in "biufc" else str(value.tolist())
    elif isinstance(value, np.generic):
        yield from _leaves(value.item())
    elif isinstance(value, complex):
        yield from (value.real, value.imag)
    elif isinstance(value, str | int | float):
        yield value


def _sum_and_norm(value_x: Any) -> list[float]:
    root_x = 1e3 * np.sqrt(np.arange(len(value_x)) + 2.5)
    weight_x = 1 + (root_x - np.floor(root_x))  # irregular, from 1 to 2
    return [float((weight_x * value_x).sum()), float(np.sqrt((value_x**2).sum()))]
