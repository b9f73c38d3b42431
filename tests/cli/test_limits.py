"""The limits that --probability takes."""

import numpy as np
import pytest

from densreg.cli.console import InputError
from densreg.cli.predict import box_in
from densreg.distributions.particles import Particles


@pytest.mark.parametrize(
    ("limits", "count"),
    [("A<2", 1), ("A<=2", 2), ("A>2", 2), ("A>=2", 3), ("2<=A<4", 2), ("4>=A>2", 2), ("2<A", 2)],
)
def test_each_sign_treats_its_bound_as_written(limits, count):
    box, dist = box_in(limits, ["A"]), Particles(np.arange(1.0, 5).reshape(1, 4, 1), ["A"])
    assert dist.probability(box.lower, box.upper) == count / 4


def test_limits_take_any_name():
    box = box_in("PM<2.5, [a]<=1e1, pm<=3,9<=10", ["PM", "PM<2.5, [a]", "9", "10"])
    assert box.upper == {"PM<2.5, [a]": 10, "PM": 3, "9": 10}
    assert box_in("heat_load<=1,_c<=2", ["Heat load", "_c"]).upper == {"Heat load": 1, "_c": 2}


@pytest.mark.parametrize("limits", ["", "A", "A=2", "C<2", "A<2,5", "A<B", "3<A<2", "A<nan"])
def test_unreadable_limits_are_refused(limits):
    with pytest.raises(InputError, match="--probability"):
        box_in(limits, ["A", "B"])
