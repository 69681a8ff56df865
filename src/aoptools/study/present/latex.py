"""Any text as LaTeX that prints it. It needs no package, so that a table fits into any document."""

import re
import unicodedata

from matplotlib.mathtext import get_unicode_index

_TEXT = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r'\texttt{"}',
    "`": r"\`{}",
    "[": "{[}",  # these two would continue the \\ that ends the row before
    "*": "{*}",
    "\u00df": r"\ss{}",
    "\u00e6": r"\ae{}",
    "\u00c6": r"\AE{}",
    "\u00f8": r"\o{}",
    "\u00d8": r"\O{}",
    "\u0142": r"\l{}",
    "\u0141": r"\L{}",
    "\u2013": r"\textendash{}",
    "\u2014": r"\textemdash{}",
    "\u2018": "{`}",
    "\u2019": "{'}",
    "\u201c": "{``}",
    "\u201d": "{''}",
}
# Matplotlib knows the character of each command. It also knows many that need a package.
_COMMANDS = """
    alpha beta gamma delta varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi
    varpi rho varrho sigma varsigma tau upsilon phi varphi chi psi omega
    Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
    pm mp times div cdot ast circ bullet otimes oplus wedge vee cap cup dagger
    leq geq neq ll gg approx sim simeq equiv propto perp parallel in notin subset supset
    leftarrow rightarrow leftrightarrow uparrow downarrow Leftarrow Rightarrow Leftrightarrow mapsto
    infty partial nabla sum prod int hbar ell Re Im langle rangle forall exists emptyset ldots
"""
_MATH = {chr(get_unicode_index(f"\\{name}")): f"\\{name}" for name in _COMMANDS.split()}
# LaTeX has no commands for the Greek letters that look like Latin ones.
_LIKE_LATIN = "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a7"
_MATH |= {c: rf"\mathrm{{{x}}}" for c, x in zip(_LIKE_LATIN, "ABEZHIKMNOPTX", strict=True)}
_MATH |= {c: c for c in "<>|"} | {
    "\u03bf": "o",
    "\u03f5": r"\epsilon",
    "\u00b0": r"^\circ",
    "\u00b7": r"\cdot",
    "\u2032": "'",
    "\u2044": "/",
    "\u2206": r"\Delta",
    "\u2212": "-",
    "\u221a": r"\surd",
    "\u22a5": r"\perp",
}
_ACCENTS = {  # by their combining characters
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0304": "=",
    "\u0306": "u",
    "\u0307": ".",
    "\u0308": '"',
    "\u030a": "r",
    "\u030b": "H",
    "\u030c": "v",
    "\u0327": "c",
}
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if character in _MATH:
        return f"${_MATH[character]}$"
    if character.isascii() and character.isprintable():
        return character
    parts = unicodedata.normalize("NFKD", character)
    if len(parts) == 2 and parts[1] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{_character(parts[0])}}}"
    if parts != character and all(x.isascii() or x in _MATH for x in parts):
        script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0], "")
        return f"{script}{{{as_latex(parts)}}}"
    return f"{{[}}U+{ord(character):04X}]"  # pdflatex stops at a letter that it has no font for


def as_latex(text: str) -> str:
    written = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub("-(?=-)", "-{}", written)  # two hyphens would become a dash
