"""A record as LaTeX that pdflatex compiles with the booktabs package alone."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from dfdiag.report.fitting import Piece, fitted
from dfdiag.report.record import Record, Table
from dfdiag.report.text import printable

# What fits an article's page in \footnotesize.
_CHARACTERS, _LINES = 84, 50
_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"""
_LETTERS = "ss ae AE oe OE o O l L pounds"
_CHARACTER = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{
        c: rf"$\{name}$"
        for c, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)
    },
    **{c: rf"\{name}{{}}" for c, name in zip("ßæÆœŒøØłŁ£", _LETTERS.split(), strict=True)},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "€": r"\texteuro{}",
    "¥": r"\textyen{}",
    "°": r"\textdegree{}",
    "\N{EN DASH}": r"\textendash{}",
    "\N{EM DASH}": r"\textemdash{}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# A letter that stands alone, with its degrees of freedom or its order if it has them.
_SYMBOL = re.compile(r"(?<![\w.'-])(\|?)(chi2|[A-Z]|[ptz])(\d+|_[a-z])?(\([\w, ]+\))?\1(?![\w'-])")
_DIGITS = re.compile(r"[<>]?[-+]?(\d[\d,]*\.?\d*|\.\d+|inf)(e[-+]\d+)?")


def as_latex(record: Record, caption: str | None = None, label: str | None = None) -> str:
    """The conclusions, then a float for each table, then the notes.

    The first table of evidence gets `caption` and `label`, and the others that label and a number.
    """
    label = label or "tab:" + "-".join(re.findall("[a-z0-9]+", record.title.lower()))
    facts = " ".join(f"{name}: {text.rstrip('.')}." for name, text in record.facts.items())
    parts = [rf"\noindent\textbf{{{escape(record.title)}.}} {escape(facts)}"]
    parts += map(escape, record.conclusions())
    tables = record.evidence()
    main = next((table for table in tables if table is not record.coverage), None)
    for number, table in enumerate(tables, 1):
        title = ": ".join(filter(None, (record.title, table.heading)))
        if table is main:
            parts += _floats(table, caption or title, label)
        else:
            parts += _floats(table, title, f"{label}-{number}")
    body = "\n\n".join([*parts, *map(escape, record.remarks())])
    # Names and calls cannot be hyphenated.
    return f"\\begin{{sloppypar}}\n{body}\n\\end{{sloppypar}}\n"


def escape(text: str) -> str:
    """Text as LaTeX. A character that pdflatex's fonts lack is written as its code point."""
    escaped = "".join(map(_character, _settable(text)))
    return re.sub("-(?=-)", "-{}", escaped).replace("{]}{[}", r"{]}\allowbreak{[}")


def _settable(text: str) -> str:
    characters = unicodedata.normalize("NFC", printable(text))
    return "".join(c if _character(c) else f"[U+{ord(c):04X}]" for c in characters)


def _character(character: str) -> str:
    """Empty if the fonts lack it."""
    if character in _CHARACTER or character.isascii():
        return _CHARACTER.get(character, character)
    parts = unicodedata.normalize("NFKD", character)
    if len(parts) == 2 and parts[0].isascii() and parts[0].isalpha() and parts[1] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
    if all(part in _CHARACTER or part.isascii() for part in parts):
        return "".join(map(_character, parts))
    return ""


def _floats(table: Table, caption: str, label: str) -> Iterator[str]:
    """A float for each pageful of the table; the key is under the last."""
    header, *rows = ([*map(_settable, row)] for row in table.rows())
    table = replace(table, frame=pd.DataFrame(rows, columns=header))
    pages = [
        _tabular(piece, piece.lines[start : start + _LINES], table)
        for piece in fitted(table, _CHARACTERS)
        for start in range(0, len(piece.lines), _LINES)
    ]
    for number, tabular in enumerate(pages, 1):
        title = rf"\caption{{{escape(caption)}}}\label{{{label}}}"
        if number > 1:
            title = rf"\addtocounter{{table}}{{-1}}\caption[]{{{escape(caption)} (continued)}}"
        key = rf"\par\smallskip\parbox{{\linewidth}}{{{_with_symbols(table.key, '[ptz]')}}}"
        lines = [r"\begin{table}[htbp]", r"\centering", title]
        lines += [r"\smallskip\footnotesize\setlength{\tabcolsep}{3pt}", *tabular]
        lines += [key] * (bool(table.key) and number == len(pages))
        yield "\n".join([*lines, r"\end{table}"])


def _tabular(piece: Piece, lines: Sequence[list[str] | str], table: Table) -> list[str]:
    def row(line: list[str] | str) -> str:
        if isinstance(line, str):
            return rf"\multicolumn{{{len(piece.header)}}}{{l}}{{\emph{{{escape(line)}}}}} \\"
        cells = (
            _number(cell)
            if numeric
            else _with_symbols(cell)
            if name in table.symbols
            else escape(cell)
            for cell, name, numeric in zip(line, piece.header, piece.numeric, strict=True)
        )
        return r"\quad " * table.grouped + " & ".join(cells) + r" \\"

    alignment = "".join("r" if numeric else "l" for numeric in piece.numeric)
    header = " & ".join(_with_symbols(name, "[Pptz]") for name in piece.header)
    opening = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", rf"{header} \\", r"\midrule"]
    return [*opening, *map(row, lines), r"\bottomrule", r"\end{tabular}"]


def _number(cell: str) -> str:
    def maths(match: re.Match[str]) -> str:
        text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", match[0])
        return "$" + text.replace(",", "{,}").replace("inf", r"\infty") + "$"

    return "--" if cell == "-" else _DIGITS.sub(maths, cell).replace("%", r"\%")


def _with_symbols(text: str, letters: str = ".+") -> str:
    """Text in which those of our symbols that match `letters` are maths."""
    parts, end = [], 0
    for match in _SYMBOL.finditer(text):
        bar, letter, order, arguments = match.groups("")
        if re.fullmatch(letters, letter):
            symbol = (
                r"\chi^2"
                if letter == "chi2"
                else letter + f"_{{{order.lstrip('_')}}}" * bool(order)
            )
            parts += [escape(text[end : match.start()]), f"${bar}{symbol}{arguments}{bar}$"]
            end = match.end()
    return "".join([*parts, escape(text[end:])])
