"""Random formulas, as lists of tokens that can be laid out in many ways."""

PARAMETERS = {"J": 0.7, "R": 3, "lambda": -1.3, "\u00b5": 0.2, "\u03d5": 0.4, "t": 1 + 0.5j}
OPERATORS = {
    "spin-1/2": ["X", "Y", "Z", "Sp", "Sm"],
    "spin-1": ["Sx", "Sz", "Sp", "Sm"],
    "fermion": ["c", "cdag", "n"],
    "electron": ["cup", "cdndag", "cupdag", "n", "Sp"],
    "clock-3": ["X", "Z", "Zdag"],
}
NUMBERS = ["1", "2", "0.5", "2.0", "3", "1e-3", "1j", "pi", "\u03c0", *PARAMETERS]
EXTREMES = ["0", "1e99", "1e308", "1e-320", "1e400", "10**9", "0x" + "f" * 4000, "64", "inf", "hc"]
PIECES = [
    *"()[]{},.:;=#@%^&|~<>'\"\\ \n\t\0\f*/+-_jer01\u00b2\u2028\ud800\u200b\uff03",
    *["**", "//", " for r in ", " if ", " else ", " not ", "lambda", "range(", "sum(", "prod("],
    *["hc", "hc(", "h.c.", " + h.c.", "exp(", "abs(", "S[0]", "True", "None", ", x=1", ":=", "..."],
    *["await ", "async ", "yield ", "f'{", "[:]", "()", *EXTREMES],
]
_GAPS = [" ", "  ", "\t", "\n", "\r\n", "\r", "\u00a0", " \\\n", "\n\n   "]
_REMARKS = ["field", "- 2*Z[0]", "it's (open", "h.c.", "lambda \\", "# \u03c0 \u2212 1", "", '"]']


class Grammar:
    def __init__(self, rng, site, dimensions):
        self.rng, self.site, self.dimensions = rng, site, dimensions

    def sum(self, depth, counters=()):
        tokens = self.rng.choice([[], [], ["-"]]) + self.product(depth, counters)
        for _ in range(self.rng.choice([0, 0, 1, 2])):
            tokens += [self.rng.choice("+-"), *self.product(depth, counters)]
        if self.rng.random() < 0.1:
            tokens += [self.rng.choice("++-"), self.rng.choice(["h.c.", "H.c.", "h.c", "hc"])]
        return tokens

    def product(self, depth, counters):
        tokens = self.factor(depth, counters)
        for _ in range(self.rng.choice([0, 1, 1, 2])):
            tokens += ["*", *self.factor(depth, counters)]
        if self.rng.random() < 0.15:
            tokens += [self.rng.choice(["/", "/", "**"]), *self.number(counters)]
        return tokens

    def factor(self, depth, counters):
        kinds = ["number", "operator", "operator", "pair", "pair"]
        match self.rng.choice([*kinds, "bracket", "call", "loop"] if depth else kinds):
            case "number":
                return self.number(counters)
            case "operator":
                return self.operator(counters)
            case "pair" if "spin" in self.site and self.rng.random() < 0.5:
                return ["(", "S", *self.place(counters), "@", "S", *self.place(counters), ")"]
            case "pair":
                return [*self.operator(counters), "*", *self.operator(counters)]
            case "bracket":
                return ["(", *self.sum(depth - 1, counters), ")"]
            case "call" if self.rng.random() < 0.5:
                return ["hc", "(", *self.sum(depth - 1, counters), ")"]
            case "call":
                inner = self.rng.choice([self.number, self.number, self.operator])(counters)
                return [self.rng.choice(["exp", "exp", "sqrt", "cos"]), "(", *inner, ")"]
        return self.loop(depth - 1, counters)

    def loop(self, depth, counters):
        name, stop = self.rng.choice("rjk"), self.rng.choice(["2", "3", "R", "inf", *counters])
        body = self.sum(depth, (*counters, name))
        if stop == "inf":
            body = ["(", *body, ")", "/", *self.rng.choice([["2", "**", name], [name, "**", "3"]])]
        clause = ["for", name, "in", "range", "(", self.rng.choice("011"), ",", stop, ")"]
        test = ["if", name, self.rng.choice(["<", "!=", "%"]), "2"]
        ending = test if self.rng.random() < 0.2 else []
        return [self.rng.choice(["sum", "sum", "prod"]), "(", *body, *clause, *ending, ")"]

    def number(self, counters):
        return [self.rng.choice(EXTREMES if self.rng.random() < 0.04 else [*NUMBERS, *counters])]

    def operator(self, counters):
        return [self.rng.choice(OPERATORS[self.site]), *self.place(counters)]

    def place(self, counters):
        tokens = ["[", self.rng.choice(["0", "0", "1", "2", *counters, *counters])]
        for _ in range(self.dimensions - 1):
            tokens += [",", self.rng.choice("001")]
        return [*tokens, "]"]


def laid_out(rng, tokens):
    """With blanks, line breaks and comments between the tokens."""

    def gap():
        if rng.random() < 0.15:
            return f" #{rng.choice(_REMARKS)}" + rng.choice(["\n", "\r\n", "\r"])
        return rng.choice(_GAPS)

    return "".join(gap() + token for token in tokens) + rng.choice([gap(), " # the end"])
