import gzip
import io
import sys
import unicodedata

import pytest
from tests.formats.ring import FIXTURES, NETWORKS, content, noted, text_of

from pathloom import InputError, load
from pathloom.formats.text import limits

SAVES = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "split accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_file_as_people_save_it_equals_the_clean_one(saved, name):
    for how, save in SAVES.items():
        assert content(load(saved(save(text_of(name)), name.upper()))) == content(load(FIXTURES / name)), how


@pytest.mark.parametrize(
    ("name", "page"), [("São Paulo", 1252), ("Łódź", 1250), ("Gdańsk-Wrocław", 1250), ("Київ", 1251)]
)
def test_windows_code_pages_are_told_apart_and_noted(saved, name, page):
    network = load(saved(f"from,to\n{name},x\n".encode(f"cp{page}")))
    assert network.switches[0] == name
    assert noted(network, f"read as Windows-{page}")


def test_xml_is_read_in_the_encoding_that_it_declares(saved):
    text = text_of("ring.xml").replace("UTF-8", "ISO-8859-7").replace("Zürich", "Αθήνα")
    assert load(saved(text.encode("iso-8859-7"))).switches[0] == "Αθήνα"


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        ("from,to\n北京,上海\n".encode("gbk"), ":2: .*code page is ambiguous"),
        ("from,to\nZürich,Köln\n".encode() + b"Gen\xe8ve,x\n", ":3: .*not UTF-8"),
        (gzip.compress(b"from,to\na,b\n")[:-6], ": the gzip data is damaged or cut short"),
        (b"PK\x03\x04rest", ": the workbook or zip archive is damaged"),
        (b"from,to\na\0,b\n", ":2: holds a NUL"),
        (b" \n# nothing\n", ": is empty"),
        (b'<!DOCTYPE x [<!ENTITY a "aa">]>\n<graphml>&a;</graphml>', ":1: XML entity declarations are not allowed"),
        (b"<a>" * 1000, ":1: too large: .* levels of nesting"),
        (b"graph [ " * 1000, ":1: too large: .* levels of nesting"),
    ],
    ids=range(9),
)
def test_unreadable_content_is_refused_with_the_reason(saved, raw, message):
    with pytest.raises(InputError, match=f"input{message}"):
        load(saved(raw))


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        ("BYTES", "ring.csv"),
        ("YAML_BYTES", "ring.yaml"),
        ("LINES", "ring.csv"),
        ("LINE_LENGTH", "ring.txt"),
        ("VALUES", "ring.gml"),
        ("VALUES", "ring.xml"),
        ("VALUES", "ring.json"),
        ("SWITCHES", "ring.graph"),
        ("LINKS", "ring.brite"),
        ("DEMANDS", "ring.yaml"),
        ("NAME_LENGTH", "ring.csv"),
    ],
)
def test_each_limit_holds(monkeypatch, limit, name):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="too large: the limit is 1 "):
        load(FIXTURES / name)


def test_gzip_stops_unpacking_at_the_limit(saved, monkeypatch):
    monkeypatch.setattr(limits, "BYTES", 10_000)
    with pytest.raises(InputError, match="bytes once unpacked"):
        load(saved(gzip.compress(b" " * 1_000_000)))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAVES["gzip"](text_of("ring.gml")))))
    assert content(load("-")) == content(load(FIXTURES / "ring.gml"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([FIXTURES / "rng.brite"], "no such file; did you mean 'ring.brite'"),
        ([FIXTURES], "cannot be read"),
        (["a\0b"], "not a valid file name"),
        ([7], "expected the name of a file, not int"),
        (["sndlib/polska", {("a", "b"): 1}], "expected the name of a file, not dict"),
        (["-", "-"], "not both"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        load(*arguments)
