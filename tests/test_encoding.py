import codecs
import subprocess
import sys
from pathlib import Path

import pytest

from formulations.errors import InputError
from optplan.encoding import read_text

TEXT = "Temperature (°C),Current (µA)\n85,20\n"


def read(tmp_path, content, most_bytes=10_000):
    path = tmp_path / "file"
    path.write_bytes(content)
    return read_text(path, most_bytes)


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_or_without_a_mark(tmp_path, encoding, mark):
    assert read(tmp_path, (mark + TEXT).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('unit = "°C"\n', "cp1252"),
        ("drift (µm)\n", "cp1252"),
        ("Größe – Prüfling “A”\n", "cp1252"),
        ("Время,Температура (°C),Значение\nпервый образец,85,1\n", "cp1251"),
        ("温度 (°C),time\n", "cp932"),
        ("温度 (℃),time\n", "gbk"),
        (TEXT, "cp850"),
        (TEXT, "mac_roman"),
    ],
)
def test_code_pages(tmp_path, text, encoding):
    assert read(tmp_path, text.encode(encoding)) == text


@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_line_endings(tmp_path, ending):
    assert read(tmp_path, TEXT.replace("\n", ending).encode()) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(range(256)), "not a text file"),
        (bytes(64), "not a text file"),
        (codecs.BOM_UTF8 + b"\xb0C", "marked as UTF-8"),
        (TEXT.encode("utf-16")[:-1], "marked as UTF-16"),
        (b"x" * 10_001, "limit of 10,000 bytes"),
    ],
    ids=["binary", "zeros", "false mark", "cut short", "too large"],
)
def test_bad_content_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "no such file"), (".", "folder"), ("a\0b", "cannot be read")]
)
def test_bad_paths_are_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name, 100)


def test_importing_loads_nothing_heavy():
    script = "import sys, optplan.encoding; print({'numpy', 'charset_normalizer'} & {*sys.modules})"
    root = Path(__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root)
    assert done.stdout.strip() == "set()"
