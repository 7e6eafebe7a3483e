from pathlib import Path

import pytest

from fockstack.common.errors import InputError
from fockstack.common.files.access import write_atomically


def test_a_write_makes_its_folder_and_leaves_nothing_else(tmp_path):
    target = tmp_path / "new" / "résultat.json"
    write_atomically(target, "old")
    write_atomically(target, "χ\n")
    assert target.read_bytes() == "χ\n".encode()
    assert list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(OSError(28, "No space left"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_an_interrupted_write_leaves_the_old_file(tmp_path, monkeypatch, failure, seen):
    def write_half(path, data):
        path.write_text("ne")
        raise failure

    target = tmp_path / "device.toml"
    target.write_text("old")
    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(seen):
        write_atomically(target, "new")
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_folder_is_not_overwritten(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        write_atomically(tmp_path, "text")
