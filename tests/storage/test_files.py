import pytest

from gilgai.storage.files import atomic_write


def test_a_file_appears_whole_or_not_at_all(tmp_path):
    file = tmp_path / "file"
    with atomic_write(file) as partial:
        partial.write_text("old")
        assert not file.exists()

    def fill_the_disk():
        with atomic_write(file) as partial:
            partial.write_text("half")
            raise OSError("no space left")

    with pytest.raises(OSError, match="no space left"):
        fill_the_disk()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": "old"}
