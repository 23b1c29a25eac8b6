"""`Frozen` must behave as the frozen dataclass that it stands for."""

import pickle
from dataclasses import FrozenInstanceError, dataclass, field, replace
from functools import cached_property

import pytest

from hpcexciton.frozen import Frozen


class Ours(Frozen):
    gap: float
    name: str = "hBN"
    trials: dict = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def half(self):
        return self.gap / 2


@dataclass(frozen=True)
class Standard:
    gap: float
    name: str = "hBN"
    trials: dict = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def half(self):
        return self.gap / 2


@pytest.mark.parametrize("kind", [Ours, Standard])
def test_values_compare_copy_and_travel(kind):
    one = kind(7.0, trials={1: 2})
    assert one == kind(7.0) != kind(7.0, "GaS") and one != (7.0, "hBN")
    assert hash(one) == hash((7.0, "hBN"))
    assert repr(one) == f"{kind.__name__}(gap=7.0, name='hBN')"
    assert one.half == 3.5 and replace(one, gap=2.0).half == 1.0
    assert pickle.loads(pickle.dumps(one)).trials == {1: 2}


@pytest.mark.parametrize("kind", [Ours, Standard])
@pytest.mark.parametrize("name", ["gap", "name", "half", "misspelt"])
def test_nothing_can_be_changed(kind, name):
    with pytest.raises(FrozenInstanceError):
        setattr(kind(7.0), name, 1.0)
    with pytest.raises(FrozenInstanceError):
        delattr(kind(7.0), name)


def test_a_subclass_takes_the_options_of_dataclass():
    class Alone(Ours, eq=False, kw_only=True):
        flux: int

    one = Alone(7.0, flux=1)
    assert {one: 1}[one] == 1 and one != Alone(7.0, flux=1)
    with pytest.raises(TypeError):
        Alone(7.0, "hBN", {}, 1)
