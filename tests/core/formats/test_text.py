import os

import pytest

from barymesh.errors import BarymeshWarning, InputError
from barymesh.formats.text import read_text

TEXT = "name: Zürich\ngamma: 1e-3\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_unicode_in_any_form(tmp_path, mark, codec, ending):
    path = tmp_path / "job.yaml"
    path.write_bytes((mark + TEXT.replace("\n", ending)).encode(codec))
    assert read_text(path) == TEXT


def test_a_code_page_is_guessed_aloud_or_stated(tmp_path):
    path = tmp_path / "job.yaml"
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(BarymeshWarning, match="cp1252"):
        assert read_text(path) == TEXT
    path.write_bytes("Москва".encode("cp1251"))
    assert read_text(path, encoding="cp1251") == "Москва"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"abcd", {"max_bytes": 3}, "over the limit of 3"),
        (b"abcd", {"encoding": "klingon"}, "unknown encoding"),
        (b"abcd", {"encoding": "hex"}, "unknown encoding"),
        (b"Z\xfcrich", {"encoding": "utf-8"}, "not valid utf-8"),
        (TEXT.encode("utf-16")[:-1], {}, "not valid utf-16"),
        (bytes(range(256)), {}, "binary data"),
    ],
)
def test_refusals(tmp_path, content, options, message):
    path = tmp_path / "job.yaml"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"^job.yaml .*{message}"):
        read_text(path, **options)


def test_what_is_not_a_file_is_refused_without_blocking(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in [("pipe", "not an ordinary"), ("gone", "not exist"), (".", "folder")]:
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)
