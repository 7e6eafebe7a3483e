import threading

import pytest

from fockstack.common.cache import cached
from fockstack.common.parallel.threads import ahead, in_threads


def test_a_slow_item_lets_another_thread_take_the_last():
    last_done = threading.Event()

    def work(item):
        if item == 0:
            assert last_done.wait(30)
        if item == 3:
            last_done.set()
        return item**2

    with ahead(work, range(4), 2) as result:
        assert [result(index) for index in range(4)] == [0, 1, 4, 9]


def test_errors_come_in_the_order_of_the_items():
    last_failed = threading.Event()

    def work(item):
        if item == 0:
            assert last_failed.wait(30)
            return 0
        last_failed.set()
        raise ValueError(item)

    with ahead(work, range(3), 2) as result:
        assert result(0) == 0
        with pytest.raises(ValueError, match="1"):
            result(1)


def test_threads_that_want_one_search_share_it(tmp_path, monkeypatch):
    monkeypatch.setenv("FOCKSTACK_CACHE", str(tmp_path))
    calls, both = [], threading.Barrier(2)

    @cached
    def slow_square(number):
        calls.append(number)
        threading.Event().wait(0.1)
        return number**2

    def ask(number):
        both.wait(30)
        return slow_square(number)

    assert in_threads(ask, [7, 7], 2, "asking") == [49, 49]
    assert calls == [7]
