"""Find what the names in a study refer to, and check those that it gives to variables."""

import difflib
import itertools
from collections.abc import Collection, Sequence

from aoptools.errors import InputError, brief, choices
from aoptools.formulas.arithmetic import evaluated, names_in
from aoptools.formulas.spelling import plain_name
from aoptools.study.config.grids import Study
from aoptools.study.config.reading import BACKSLASHES
from aoptools.study.variables import DERIVED, FROM_POINTS, OF_WALK, RESERVED, TEXTS

_LONGEST_LABEL = 200


def _meant(written: str, known: Collection[str]) -> str:
    """In whatever case, if only one name fits. Empty if none does."""
    matches = [name for name in known if name.lower() == written.lower()]
    return written if written in known else matches[0] if len(matches) == 1 else ""


def column_of(study: Study, written: str) -> str:
    """The dataset's name for a parameter."""
    known = sorted(study.columns)
    if not (name := _meant(written, known)):
        mend = choices(written, known) if known else "It has none."
        raise InputError(f"The model has no parameter {brief(written)}. {mend}")
    return study.columns[name]


def swept_parameter(study: Study, written: str) -> str:
    """The dataset's name for it."""
    swept = {name: x for name, x in study.columns.items() if x in study.axes}
    plain = plain_name(written.strip())
    if not (name := _meant(plain, swept)):
        mend = choices(plain, swept) if swept else "Give a parameter a list or a range of values."
        raise InputError(f"{brief(written)} is no parameter that the study sweeps. {mend}")
    return swept[name]


def check_columns(
    parameters: Sequence[str], others: Sequence[str], settings: Collection[str]
) -> None:
    """A parameter gets another name if its own is in use. Charges and measurements do not."""
    chosen = [*parameters, *others]
    for column in chosen:
        if parameters.count(column) > 1:
            raise InputError(f"The parameter {brief(column)} is repeated. Keep one of them.")
        refusal = f"{brief(column)} cannot name a variable of the dataset"
        is_reserved = column in others and (column in RESERVED or column in settings)
        if is_reserved or chosen.count(column) > 1:
            raise InputError(
                f"{refusal}, as a result, a setting, a parameter or a fixed charge has that name. "
                "Choose another."
            )
        if not column.isidentifier() or len(column) > 60:
            raise InputError(f"{refusal}. Choose a word of at most 60 letters, digits and _.")


def _axes(study: Study) -> list[str]:
    of_measurements = map(study.dimension, study.coordinates)
    return [*study.grid, *study.of_walk, *study.columns.values(), *of_measurements]


def check_derived(study: Study, name: str) -> None:
    measured = [f"{key}_{part}" for key, x in study.measurements.items() for part in x.parts]
    measured += [*study.measure, *(f"{key}_imag" for key in study.means)]
    results = [x for x in (*FROM_POINTS, *DERIVED, *OF_WALK[study.walked]) if x not in TEXTS]
    axes = [x for x in (*_axes(study), *study.columns) if x not in ("model", "method", "start")]
    earlier = list(itertools.takewhile(name.__ne__, study.derive))
    known, text = [*measured, *axes, *results, *earlier], study.derive[name]
    for used in (x for x in names_in(text) if x not in known):
        usual = [*study.measure, *earlier, *axes, study.kind.value]
        usual += difflib.get_close_matches(used, known, 1)
        raise InputError(
            f"{name} uses {brief(used)}, which is no number in the dataset, or comes later. "
            f"{choices(used, usual)} Other results, such as entropy, work too."
        )
    evaluated(text, dict.fromkeys(names_in(text), 1.0))
    for clash in {f"{name}_converged", f"{name}_in_continuum"} & {*known, *study.derive}:
        raise InputError(f"{name} needs the name {clash}. Rename one of them.")
    if name in known:
        raise InputError(f"The dataset has a variable {name} already. Choose another name.")


def check_drawn(study: Study, role: str, name: str) -> None:
    if name not in {
        *study.measure,
        *study.derive,
        *_axes(study),
        *FROM_POINTS,
        *OF_WALK[study.walked],
    }:
        raise InputError(
            f"The {role} {brief(name)} must be named as a measurement, an axis, or a result "
            "such as `energy`."
        )


def axis_of_points(study: Study, name: str) -> str:
    """That against which the curves of a quantity are drawn, and so its measured points."""
    if name in study.measurements and (axes := study.measurements[name].axes):
        return max(axes, key=lambda x: len(axes[x]))
    if study.walked and name not in (study.walked, *study.grid):
        return study.walked
    swept = [x for x in study.axes if x not in (*study.settings, "model")]
    if name in (study.walked, *study.grid) or len(swept) != 1:
        raise InputError(
            "A file of points goes beside a curve. Give it to a result of a study that has a "
            "`temperature` or a `time`, or that sweeps one parameter."
        )
    return swept[0]


def check_label(text: str) -> None:
    if len(text) > _LONGEST_LABEL or not text.replace("\n", "").isprintable():
        raise InputError(
            f"A label has at most {_LONGEST_LABEL} printable characters, unlike {brief(text)}. "
            f"{BACKSLASHES}"
        )
    if "$" in text:
        from matplotlib.mathtext import MathTextParser  # it is slow to import

        try:
            for line in text.splitlines():
                MathTextParser("path").parse(line)
        except (ValueError, RecursionError):
            mend = BACKSLASHES if "\n" in text else r"For a dollar sign, write \$."
            raise InputError(
                f"Cannot typeset {brief(text)}. Between two $ signs, use the part of LaTeX that "
                rf"Matplotlib knows, as in $\Delta_c$. {mend}"
            ) from None
