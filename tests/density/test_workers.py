import pytest

from densreg.density.learners.base import workers


def test_work_may_wait_for_work_of_its_own_and_an_error_reaches_the_caller():
    with workers(2) as threads:
        assert threads.map(lambda k: sum(threads.map(abs, range(k))), range(5)) == [0, 0, 1, 3, 6]
        with pytest.raises(ZeroDivisionError):
            threads.map(lambda k: 1 / k, [1, 0, 2])
