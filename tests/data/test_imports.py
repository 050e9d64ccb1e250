from pathlib import Path

from skr2._data import rows


def test_the_per_row_readers_know_no_matrix():
    sources = Path(rows.__file__).parent.glob("*.py")
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    assert "skr2._data.rows" in text
    assert "skr2._data.matrix" not in text
