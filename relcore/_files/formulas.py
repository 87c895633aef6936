"""The `limit_state` of a problem file: one formula, or a system's several."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from relcore._base.arrays import Array
from relcore._base.errors import InputError
from relcore._files.document import Document
from relcore._models.formulas.formula import Formula, Formulas
from relcore._models.formulas.parser import parse_formula
from relcore._models.systems.layout import MAX_COMPONENTS


def read_formulas(
    document: Document,
    names: Collection[str],
    vectors: Mapping[str, Array],
    tables: Collection[str] = (),
) -> Formula | Formulas:
    def read(text: object, *key: str) -> Formula:
        with document.at("limit_state", *key):
            if not isinstance(text, str):
                raise InputError('Give a formula in quotes, as limit_state = "R - S".')
            formula = parse_formula(text, names, vectors, tables=tables)
            if (length := getattr(formula, "length", None)) and "system" not in document.data:
                raise InputError(
                    f"The formula gives {length} values. Take their least with min(...), or make "
                    'them components with system = "series".'
                )
        return formula

    given = document.data["limit_state"]
    if not isinstance(given, dict | list):
        return read(given)
    if "system" not in document.data:
        document.fail(
            'Several formulas are a system\'s components. Say when it fails, as system = "series", '
            "above the first [table].",
            "limit_state",
        )
    if not 0 < len(given) <= MAX_COMPONENTS:
        document.fail(f"Give from 1 to {MAX_COMPONENTS:,} components.", "limit_state")
    if isinstance(given, list):
        return Formulas(tuple(read(text) for text in given), None)
    formulas = (read(text, key) for key, text in given.items())
    return Formulas(tuple(formulas), tuple(given))
