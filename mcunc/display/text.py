"""Text that is safe to show: no control characters, and none that the console lacks."""

import re
import unicodedata

_SPELLED = {"µ": "u", "μ": "u", "±": "+/-", "²": "^2", "³": "^3", "⁴": "^4", "°": " deg", "·": "*"}
_SPELLED |= {"Δ": "d", "√": "sqrt", "∞": "inf", "×": "x", "–": "-", "−": "-"}


def printable(text: str) -> str:
    """Without the control characters that would act on a terminal or break an SVG."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "?", text)


def encodable(text: str, encoding: str | None) -> str:
    def spelled(sign: str) -> str:
        try:
            sign.encode(encoding or "utf-8")
        except UnicodeEncodeError:
            plain = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
            return _SPELLED.get(sign) or plain or sign.encode("ascii", "backslashreplace").decode()
        return sign

    text = printable(text)
    return text if text.isascii() else "".join(map(spelled, text))
