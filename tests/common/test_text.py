import json

import pytest
from saved import SAVED_AS

from fockstack.common.errors import FockstackWarning, InputError
from fockstack.common.files.text import decode_text, parse_json

TEXT = "name = 'Zürich – 5 µs'\nt1 = 3\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", sorted(SAVED_AS.keys() - {"windows"}))
def test_unicode_is_read_however_it_was_saved(way):
    assert decode_text(SAVED_AS[way](TEXT), "f") == TEXT


def test_a_code_page_is_assumed_only_with_a_notice():
    with pytest.warns(FockstackWarning, match="line 1 is not UTF-8.*Windows-1252.*Zürich"):
        assert decode_text(SAVED_AS["windows"](TEXT), "f") == TEXT


def test_one_stray_byte_does_not_garble_the_rest():
    with pytest.warns(FockstackWarning, match="line 2"):
        assert decode_text("χ\n".encode() + b"\xe9\x81", "f") == "χ\né\x81"


@pytest.mark.filterwarnings("error")
def test_xml_says_its_own_code_page():
    text = '<?xml version="1.0" encoding="windows-1251"?><a>Москва</a>'
    assert decode_text(text.encode("cp1251"), "f") == text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04....", "save it as CSV"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (b"a,b\nc,d\n" + bytes(40), "line 3 has a NUL byte"),
    ],
)
def test_what_is_not_text_is_named(data, cause):
    with pytest.raises(InputError, match=cause):
        decode_text(data, "f")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" \n", "empty"),
        ('{"a": 1, "a": 2}', "'a' appears twice"),
        (r'["\ud83d\ude00", "a\ud800"]', "ud800' is only half of a character"),
        ('{"a": [1,\n]}', "no comma after the last item"),
        ("// note\n{}", "line 1, column 1: JSON allows no comments"),
        ("{'a': 1}", "double quotes"),
        ("[" * 100_000, "nested too deeply|cut short"),
        ("1" * 5000, "number too long"),
    ],
    ids=range(8),
)
def test_bad_json_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_json(text, "f")


def test_json_cut_anywhere_says_so():
    text = json.dumps({"name": "a b", "on": True, "values": [-1.5e-7, None, {"x": []}]})
    for length in range(1, len(text)):
        with pytest.raises(InputError, match="cut short"):
            parse_json(text[:length], "f")
