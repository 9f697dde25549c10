"""Which encoding a text file is in."""

import codecs
import re

from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.files.archives import check_size
from forecaster.sources.files.locate import File
from forecaster.sources.intake import Intake
from forecaster.text.messages import shown, spelled_out

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LATIN = ["cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850"]
OTHER_SCRIPTS = [
    "cp1251",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "koi8_r",
    "cp866",
]
# The byte pairs of the characters in everyday use, from the narrowest range to the widest.
EVERYDAY = {
    "cp949": rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]",
    "cp932": rb"[\x81-\x98][\x40-\xfc]",
}
SAMPLE_BYTES = 100_000


def survey(intake: Intake, file: File, size_so_far: int) -> tuple[str, int]:
    """The file's encoding and the source's size with it, from one pass that also enforces the limits."""
    unicode = _announced(file)
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    size = size_so_far
    sound = 0
    broken = 0
    sample = b""
    with file.open() as stream:
        while chunk := stream.read(limits.LINE_BYTES):
            size += len(chunk)
            check_size(size, file.name)
            if len(chunk) == limits.LINE_BYTES and b"\n" not in chunk and b"\r" not in chunk:
                raise SourceError(
                    f"{spelled_out(file.name)} has a line of over {len(chunk) // 2**20} MiB: it is no table."
                )
            if unicode or chunk.isascii():
                continue
            text = decoder.decode(chunk)
            errors = text.count("\ufffd") - chunk.count("\ufffd".encode())
            broken += errors
            sound += len(text) - len(text.encode("ascii", "ignore")) - errors
            if errors and len(sample) < SAMPLE_BYTES:
                cells = dict.fromkeys(cell for cell in re.split(rb"[\r\n,;\t]", chunk) if not cell.isascii())
                sample += b"\n".join(list(cells)[:2000]) + b"\n"
    if unicode or broken <= 0 or (sound >= 4 * broken and not intake.options.encoding):
        return unicode or "utf-8", size
    if intake.options.encoding:
        return _known(intake.options.encoding), size
    guess = _guess(sample, file)
    example = shown(sample.split(b"\n")[0].decode(guess, "replace"))
    if not any(f"read as {guess}," in note for note in intake.notes):
        intake.note(
            f"{spelled_out(file.name)} is not UTF-8 and is read as {guess}, which gives {example}. "
            "If that is wrong, set --encoding."
        )
    return guess, size


def _announced(file: File) -> str | None:
    start = file.start(400)
    if marked := next((encoding for mark, encoding in MARKS.items() if start.startswith(mark)), None):
        return marked
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > 4 + len(start) / 50:
        raise SourceError(f"{spelled_out(file.name)} is not CSV, Excel, Parquet or DuckDB, or it is damaged.")
    return None


def _known(encoding: str) -> str:
    try:
        b"a".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise SourceError(f"There is no encoding {shown(encoding)}. Give --encoding a name such as cp1252.") from None
    return encoding


def _guess(sample: bytes, file: File) -> str:
    """A few accents say little, so the commonest code page of a script wins unless it reads clearly worse."""
    from charset_normalizer import from_bytes

    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    latin = in_runs < 0.3 * len(re.findall(rb"[\x80-\xff]", sample))
    if latin and re.fullmatch(r"[\x00-\x7fÀ-ÿ€œŒ’‘“”–—«»°®™½\xa0]*", re.sub(r"£(?![a-zA-Z])", "", _western(sample))):
        return "cp1252"
    candidates = LATIN + OTHER_SCRIPTS if latin else OTHER_SCRIPTS + LATIN
    matches = [m for name in candidates for m in from_bytes(sample, cp_isolation=[name], threshold=0.5)]
    matches = [match for match in matches if _cased_like_words(str(match))] or matches
    if not matches:
        raise SourceError(f"The encoding of {spelled_out(file.name)} cannot be told. Name it with --encoding.")
    best = min(match.chaos - match.coherence / 2 for match in matches)
    guess = next(match.encoding for match in matches if match.chaos - match.coherence / 2 <= best + 0.1)
    return (_east_asian(sample, file) or guess) if guess in EVERYDAY else guess


def _cased_like_words(text: str) -> bool:
    """The wrong code page scatters capitals inside words."""
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()]
    return sum(word not in (word.lower(), word.upper(), word.capitalize()) for word in words) <= len(words) / 4


def _east_asian(sample: bytes, file: File) -> str | None:
    """These code pages mostly accept each other's bytes, but then give rare characters."""
    fitting = [name for name, form in EVERYDAY.items() if re.fullmatch(rb"(?:[\x00-\x7f]|%s)*+" % form, sample)]
    if fitting[:2] == ["cp949", "gb18030"] and len(set(re.findall(EVERYDAY["cp949"], sample))) < 8:
        readings = (f"{name} gives {shown(sample.split()[0].decode(name, 'replace'))}" for name in fitting[:2])
        raise SourceError(
            f"The encoding of {spelled_out(file.name)} is unclear: {', '.join(readings)}. Set --encoding."
        )
    return fitting[0] if fitting else None


def _western(sample: bytes) -> str:
    return sample.decode("cp1252", "replace")
