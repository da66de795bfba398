"""From a file's bytes to text."""

from __future__ import annotations

import codecs
import re
from importlib import import_module

from lsm._inputs.wording import one_line, option, quoted
from lsm.io._source import Source

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_PACKED = {b"\x1f\x8b": ("gzip", "gzip"), b"BZh[1-9]1AY": ("bzip2", "bz2"), b"\xfd7zXZ": ("xz", "lzma")}
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_bytes(source: Source) -> bytes:
    """The file's content, unpacked if it is gzip, bzip2 or xz."""
    try:
        data = source.path.read_bytes()
    except OSError as error:
        raise source.error(f"cannot be read ({error.strerror})") from error
    for start, (kind, module) in _PACKED.items():
        if re.match(start, data):
            try:
                return bytes(import_module(module).decompress(data))
            except MemoryError:
                raise
            # Each module has errors of its own.
            except Exception as error:
                raise source.error(f"the {kind} file is cut off or damaged ({one_line(error)})") from error
    return data


def decode(source: Source, data: bytes) -> str:
    """The text, with every line ending in a line feed."""
    encoding = source.options.encoding or _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise source.error(f"unknown encoding {encoding!r}; usual ones are utf-8, cp1252 and gbk") from None
    except UnicodeError as error:
        if encoding not in (None, "UTF-8") or source.options.encoding:
            raise source.error(
                f"the text is not {encoding}, or is cut off ({one_line(error)}); "
                f"name the right encoding, as in {option('encoding', 'cp1252')}"
            ) from error
        _refuse_binary(source, data.decode("latin-1"))
        text = _decode_code_page(source, data)
    else:
        _refuse_binary(source, text)
        if encoding:
            source.notes.append(f"The text is encoded as {encoding}.")
    # Ctrl-Z ends the files of old DOS programs.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None


def _refuse_binary(source: Source, text: str) -> None:
    head = text[:2000]
    if len(re.findall("[\x01-\x08\x0e-\x19]", head)) > len(head) / 100:
        raise source.error(
            "this is not a table; the formats are CSV, TSV, whitespace-separated, GSLIB, Excel, Parquet, "
            "GeoPackage, GeoJSON and shapefile"
        )


def _decode_code_page(source: Source, data: bytes) -> str:
    """Digits and separators are the same in all code pages, so a wrong guess can only garble words."""
    text = data.decode("utf-8", "surrogateescape")
    bad = [match.start() for match in _UNDECODED.finditer(text)]
    row = len((text[: bad[0]] + ".").replace("\r\n", "\n").replace("\r", "\n").split("\n"))
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if beyond_ascii > 3 * len(bad):
        # UTF-8 into which a few letters were pasted from elsewhere.
        text = _UNDECODED.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text)
        position = bad[0]
    else:
        position = len(text[: bad[0]].encode())
        text = data.decode("cp1252", "replace")
    before = re.split(r"[,;\t\r\n]", text[max(position - 30, 0) : position])[-1]
    after = re.split(r"[,;\t\r\n]", text[position : position + 30])[0]
    source.caution(
        f"the text is not UTF-8 and was read in the Western Windows code page, giving "
        f"{quoted(before + after)}; if that is wrong, name the code page, as in "
        f"{option('encoding', 'cp1251')}",
        row=row,
    )
    return text
