import pytest

from pyocryst.errors import InputError
from pyocryst.io.text import read_text

TEXT = 'size = "800 µm"\nT = "50 °C"\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encoding_and_line_ends_do_not_change_the_text(tmp_path, encoding, newline):
    path = tmp_path / "case.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path, max_bytes=1000) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"\xef\xbb\xbf \r\n", "the file is empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary file.*UTF-8"),
        (bytes(64), "binary file"),
        (b"\xff\xfea\x00b", "damaged UTF-16"),
        (b"x" * 101, "larger than the limit of 100 bytes"),
    ],
)
def test_an_unusable_file_is_named_with_the_cause(tmp_path, content, message):
    path = tmp_path / "case.toml"
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"case\.toml: .*{message}"):
        read_text(path, max_bytes=100)


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: no such file"):
        read_text(tmp_path / "absent.toml", max_bytes=100)
    with pytest.raises(InputError, match="this is a folder"):
        read_text(tmp_path, max_bytes=100)


def test_a_windows_byte_in_a_utf8_file_spoils_nothing_else(tmp_path):
    path = tmp_path / "case.toml"
    path.write_bytes(TEXT.encode() + "# Zoë".encode("cp1252"))
    assert read_text(path, max_bytes=100) == TEXT + "# Zoë"


@pytest.mark.parametrize(
    ("text", "page"),
    [
        *(("T (°C),L (μm)\n", page) for page in ("gbk", "cp932", "cp949")),
        *(("温度 (℃),1\n", page) for page in ("gbk", "cp932")),
        *(("T (°C),L (µm),kæmpe\n", page) for page in ("cp1252", "cp850", "mac-roman")),
        ("kæmpe,Größe\n", "cp1252"),
    ],
)
def test_units_show_which_code_page_a_file_is_in(tmp_path, text, page):
    (tmp_path / "a.csv").write_bytes(text.encode(page))
    assert read_text(tmp_path / "a.csv", max_bytes=100) == text
