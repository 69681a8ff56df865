"""Random input gives a result or an InputError. AOPTOOLS_FUZZ_SECONDS lengthens each test."""

import fuzz_formulas
import fuzz_studies
from fuzz_formulas import OPERATORS, PARAMETERS, Grammar, laid_out
from fuzz_runs import generators, mutated, result_of, watched

import aoptools as aop
from aoptools.formulas.formula import checked_parameters, outline, read_hamiltonian
from aoptools.formulas.sites import sites_named
from aoptools.study.config.loading import load_config
from aoptools.study.config.schema import ModelSchema, StudySchema
from aoptools.study.kinds.quantum import formula_of

SHORT = 100  # tokens: longer formulas are only read, as their models take seconds to build


def terms(formula, site, dimensions):
    parameters = checked_parameters(PARAMETERS)
    finite, series = read_hamiltonian(formula, sites_named(site), parameters, dimensions)
    return repr((finite, [x.term(x.start) for x in series]))  # as text, NaN equals itself


def model(rng, formula, site, dimensions):
    if dimensions == 1:
        return aop.Chain(formula, site, PARAMETERS)
    if dimensions == 2 and rng.random() < 0.3:
        return aop.Square(formula, site, PARAMETERS)
    return aop.Cylinder(formula, rng.choice([1, 2, 3]), site, PARAMETERS, rng.random() < 0.5)


def test_formulas():
    were_read = []
    for seed, rng in generators(150):
        lattice = rng.choice(sorted(OPERATORS)), rng.choice([1, 1, 2, 3])
        tokens = Grammar(rng, *lattice).sum(depth=rng.choice([0, 1, 2]))
        clean, commented = " ".join(tokens), laid_out(rng, tokens)
        with watched(seed, commented):
            expected = result_of(terms, clean, *lattice)
            assert result_of(terms, commented, *lattice) == expected
            assert result_of(outline, commented) == result_of(outline, clean)
            if expected:  # studies solve the outline
                assert terms(outline(commented, ())[0], *lattice) == expected
            if len(tokens) < SHORT:
                result_of(model, rng, f"{clean} + hc({clean})", *lattice)
        were_read.append(expected is not None)
        broken = mutated(rng, rng.choice([clean, commented]), fuzz_formulas.PIECES)
        with watched(seed, broken):
            result_of(outline, broken, ())
            result_of(formula_of, broken)
            result_of(terms, broken, *lattice)
            if len(tokens) < SHORT:
                result_of(model, rng, broken, *lattice)
    assert sum(were_read) > len(were_read) / 3


def test_study_files(tmp_path):
    keys = [*StudySchema.model_fields, *ModelSchema.model_fields, "spacing", "steps", "k", "r"]
    path = tmp_path / "study.yaml"

    def studies(text, check=True, encoding="utf-8"):
        path.write_bytes(text.encode(encoding, "replace"))
        return load_config([path], check=check).studies

    for seed, rng in generators(50):
        content = fuzz_studies.config(rng)
        text, restyled = (fuzz_studies.as_yaml(rng, content) for _ in range(2))
        with watched(seed, (text, restyled)):
            assert studies(text, check=False) == studies(restyled, check=False)
        spoiled = fuzz_studies.as_yaml(rng, fuzz_studies.spoiled(rng, content, keys))
        for broken in (spoiled, mutated(rng, text, fuzz_studies.PIECES)):
            encoding = rng.choice(["utf-8"] * 8 + ["utf-16", "cp1253"])
            with watched(seed, (broken, encoding)):
                result_of(studies, broken, True, encoding)
