"""This module escapes any text for pdflatex, without packages and in either font encoding."""

import re
import unicodedata

_GREEK = {
    letter: "\\" + unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδζηθικλμνξπρστυχψω"
}
_MATH = (
    _GREEK
    | {letter.upper(): _GREEK[letter].title() for letter in "γδθλξπσυψω"}
    | {"ε": r"\varepsilon", "ϵ": r"\epsilon", "φ": r"\varphi", "ϕ": r"\phi", "Φ": r"\Phi"}
    | {"ς": r"\varsigma", "ϑ": r"\vartheta", "−": "-", "×": r"\times", "·": r"\cdot", "±": r"\pm"}
    | {"≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "∞": r"\infty", "∇": r"\nabla", "‖": r"\|"}
    | {"√": r"\surd", "→": r"\rightarrow", "°": r"^\circ", "′": "'"}
    | {"$": r"\$"}  # that of text may be a bitmap, which publishers refuse
    | {digit: f"^{n}" for n, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
    | {digit: f"_{n}" for n, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
)
_TEXT = (
    {sign: rf"\ensuremath{{{math}}}" for sign, math in _MATH.items()}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # noqa: RUF001 (these are Greek)
    | {sign: "\\" + sign for sign in "&%#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[*"}  # at a row's start, they would be options of \\
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\`{}"}
    | {'"': r"\texttt{\char34}", "–": "{--}", "—": "{---}", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    | {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}"}
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def escape(text: str) -> str:
    apart = re.split(r"(?<=([-,']))(?=\1)", unicodedata.normalize("NFC", text))[::2]  # no ligatures
    return "{}".join("".join(map(_character, part)) for part in apart)


def _character(character: str) -> str:
    if character in _TEXT or " " <= character <= "~":
        return _TEXT.get(character, character)
    plainer = unicodedata.normalize("NFKD", character)
    if plainer[-1] in _ACCENTS and len(plainer) == 2:
        return rf"\{_ACCENTS[plainer[1]]}{{{_character(plainer[0])}}}"
    if plainer != character and len(unicodedata.normalize("NFD", character)) == 1:
        return "".join(map(_character, plainer))  # a no-break space, the micro sign
    return f"{{[U+{ord(character):04X}]}}"
