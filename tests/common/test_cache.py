import numpy as np
import pytest

from fockstack.common import cache

CALLS = []


@cache.cached
def search(target, scale=1.0):
    CALLS.append(scale)
    return target * scale, (1 + 2j, "name", 3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FOCKSTACK_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_memory", {})
    CALLS.clear()
    return tmp_path


@pytest.mark.parametrize("target", [np.array([[0.1, 1 / 3]]), np.array([1j, np.pi]), np.zeros(0)])
def test_a_result_comes_back_from_disk_exactly_and_read_only(target):
    search(target)
    cache.forget()
    array, rest = search(target)
    assert len(CALLS) == 1
    np.testing.assert_array_equal(array, target, strict=True)
    assert rest == (1 + 2j, "name", 3)
    assert not array.flags.writeable


def test_every_argument_is_in_the_key():
    search(np.ones(2))
    search(np.ones((1, 2)))
    search(np.ones(2) + 1e-15)
    assert search(np.ones(2), scale=2.0)[0].tolist() == [2, 2]
    assert len(CALLS) == 4


def test_changed_code_never_meets_an_old_result(monkeypatch):
    search(np.ones(2))
    monkeypatch.setattr(cache, "_source_digest", lambda *_: "edited")
    search(np.ones(2))
    assert len(CALLS) == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-9],
        lambda data: b"\xff\x00" * 20,
        lambda data: data.replace(b"0.25", b"0.75"),
    ],
    ids=["emptied", "cut short", "overwritten", "one digit"],
)
def test_a_damaged_entry_is_recomputed_and_repaired(folder, damage):
    search(np.array([0.25]))
    (entry,) = folder.rglob("*.json")
    sound = entry.read_bytes()
    entry.write_bytes(damage(sound))
    cache.forget()
    assert search(np.array([0.25]))[0].tolist() == [0.25]
    assert len(CALLS) == 2
    assert entry.read_bytes() == sound


def test_a_cache_that_cannot_be_written_costs_only_time(folder, monkeypatch):
    (folder / "file").touch()
    monkeypatch.setenv("FOCKSTACK_CACHE", str(folder / "file" / "cache"))
    assert search(np.ones(1))[0].tolist() == [1]


def test_the_cache_can_be_turned_off(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("FOCKSTACK_CACHE", "off")
    search(np.ones(1))
    search(np.ones(1))
    assert len(CALLS) == 2
    assert not list(folder.iterdir())
