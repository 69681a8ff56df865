"""Random study files."""

import copy

import yaml
from fuzz_formulas import EXTREMES

PIECES = [
    *"[]{},:-#&*!|>'\"%@`?~ \n\t\0\x85\u2028\ufeff\u03c7\u2212/.0",
    *["\n  ", ": ", "- ", "<<: ", "&a ", "*a", "!!int ", "!!null ", "!!merge ", "---\n", "...\n"],
    *[
        "%YAML 1.1\n",
        "%YAML 9.9\n",
        '"\\UFFFFFFFF"',
        "\\",
        "\\x",
        "\\ud800",
        "pi",
        "null",
        ".npy",
        "~/",
    ],
]
_ODD = [
    *[None, True, "", "x", [], {}, [[1]], [None], {"a": 1}, {"from": 1}, -1, 0, 0.5, 10**6],
    *["nan", "1/0", "0,5", "pi/0", "1/2pi", "-1e308", "1e308*pi", "a\0.npy", "~nobody0/a.npy"],
    *["Z[0]", "abs(", "# only", "\ud800", "..", "chi", "log", "\u00b2", *EXTREMES],
]
_MODELS = {
    "xxz": ("delta", "Sz", 1),
    "hubbard": ("U", "n", 1),
    "square-xxz": ("h", "Sz", 2),
    "mine": ("\u00b5", "n", 1),
    "classical-ising": ("T", None, 0),
}
_FORMULA = "-(cdag[0]*c[1]*exp(1j*\u03c0*lambda) + h.c.)  # hopping\n- \u03bc*n[0]  # filling\n"


def _grid(rng, values):
    match rng.choice(["one", "one", "list", "range", "log"]):
        case "one":
            return rng.choice(values)
        case "list":
            return rng.sample(values, 2)
        case kind:
            ends = dict(zip(["from", "to"], rng.sample(values, 2), strict=True))
            return (
                ends | {"steps": rng.choice([2, 3])} | ({"spacing": "log"} if kind == "log" else {})
            )


def _measure(rng, charge, dimensions):
    origin, far = ("[0]", "[r]") if dimensions == 1 else ("[0,0]", "[r,0]")
    k = _grid(rng, ["pi/4", "pi", 0.5])
    momenta = {"k": k} if dimensions == 1 else {"kx": k, "ky": 0}
    entries = {
        "mean": f"abs({charge}{origin})  # of a site",
        "pair": {"expect": f"{charge}{origin}*{charge}{far}", "r": _grid(rng, [1, 3, 9])},
        "S": {"structure_factor": charge + origin, **momenta},
        "band": {"excitations": 2, **momenta},
        "A": {"spectral_function": charge + origin, "omega": _grid(rng, [1, 2]), **momenta},
        "gap": {"gap": True, "change": {charge: 1}},
    }
    return dict(rng.sample(sorted(entries.items()), 2))


def config(rng):
    """A sound one, as nested mappings."""
    model = rng.choice(sorted(_MODELS))
    parameter, charge, dimensions = _MODELS[model]
    study = {"model": model, "chi": _grid(rng, [4, 8, 12])}
    study["parameters"] = {parameter: _grid(rng, [0.5, "2/3", "pi/2", 2])}
    study["references"] = {parameter: {"critical": "pi/4"}}
    if charge:
        study["measure"] = _measure(rng, charge, dimensions)
        study["fixed"] = {charge: "1/2" if charge == "n" else 0}
    if dimensions == 2:
        study |= {"width": rng.choice([1, 2]), "wrap": rng.choice([True, False])}
    mine = {"hamiltonian": _FORMULA, "site": "fermion", "parameters": {"lambda": "1/3"}}
    return {"models": {"mine": mine}, "studies": {"sweep": study}}


def _entries(content):
    for key, value in content.items() if isinstance(content, dict) else enumerate(content):
        yield content, key
        if isinstance(value, dict | list):
            yield from _entries(value)


def spoiled(rng, content, keys):
    """With an odd value under a key that it has, or under one of these."""
    content = copy.deepcopy(content)
    for _ in range(rng.choice([1, 1, 2])):
        parent, key = rng.choice(list(_entries(content)))
        if isinstance(parent, dict) and rng.random() < 0.4:
            key = rng.choice([*keys, str(key).upper(), ""])
        parent[key] = copy.deepcopy(rng.choice(_ODD))
    return content


def as_yaml(rng, content):
    """In one of YAML's many styles."""
    return yaml.safe_dump(
        content,
        sort_keys=False,
        default_flow_style=rng.choice([False, None, True]),
        default_style=rng.choice([None, None, None, '"', "'", "|"]),
        allow_unicode=rng.choice([True, False]),
        indent=rng.choice([2, 4]),
        width=1000,  # a line that is broken within a comment would end it
    )
