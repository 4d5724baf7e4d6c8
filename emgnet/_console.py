"""Output that any encoding can take. Windows gives a file or a pipe a code page, which lacks most signs."""

import codecs
import io
import json
import sys

_HANDLER = "emgnet.stand_in"
_PLAIN = {"─": "-", "–": "-", "−": "-", "→": "->", "≥": ">=", "±": "+/-", "…": "...", "µ": "u", "σ": "sigma"}


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """A plain spelling of emgnet's own signs. Any other character is escaped as in JSON, so none is lost."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_PLAIN.get(sign) or json.dumps(sign)[1:-1] for sign in lacking), error.end


codecs.register_error(_HANDLER, _stand_in)


def tolerate_any_text() -> None:
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        # This pair already writes everything, and gives a file's name its own bytes.
        if (stream.encoding, stream.errors) != ("utf-8", "surrogateescape"):
            stream.reconfigure(errors=_HANDLER)


def printable(text: str) -> str:
    """`text` with those stand-ins, for a caller in Python, whose streams are not emgnet's to change."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def plain(text: str) -> str:
    """Names come from files and devices, and must not steer the terminal."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)
