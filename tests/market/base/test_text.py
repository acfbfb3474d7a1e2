import pytest

from analytics.errors import InputError
from market.base.text import decode

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
WESTERN = ['title = "Señor €5"', 'title = "é"', "name,rate\nBo,2\n1,José", "# “Café” – ½\na = 1\n"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", UNICODE)
def test_short_unicode_files_are_read_exactly_and_without_a_warning(encoding, line_end):
    for text in [*WESTERN, 'kind = "pooling"\n', 'title = "東京の市場"\n', 'title = "Привет"\n']:
        assert decode(text.replace("\n", line_end).encode(encoding)) == (text, [])


@pytest.mark.parametrize("text", [*WESTERN, "1,2\n" * 100_000 + "3,é\n"], ids=range(5))
def test_windows_1252_is_read_with_a_warning(text):
    found, [warning] = decode(text.encode("cp1252"))
    assert found == text
    assert "Windows-1252" in warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(range(256)), "not text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        ('title = "Café"'.encode("utf-16")[:-1], "damaged"),
        (b"\xef\xbb\xbf" + 'title = "Café"'.encode("cp1252"), "damaged"),
    ],
    ids=["binary", "picture", "cut off", "false mark"],
)
def test_what_is_not_sound_text_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        decode(content)
