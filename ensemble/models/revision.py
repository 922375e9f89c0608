"""The revision of a user's model: a checksum of all of the user's own code and numbers in it."""

import ast
import contextlib
import zlib
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType
from typing import Any

from gilgai.kernels.ingredients import Ingredients, code_text, nested_codes, source_of, value_text


def revision_of(step: Callable[..., Any], description: Mapping[str, Any]) -> int:
    """It covers the source of each module that the step draws code from, and each number that
    comes from anywhere else. Source, unlike bytecode, is the same under every version of Python.

    `description` holds the keywords of `daily_model`.
    """
    found = Ingredients(step)
    texts, written_out = [], set()
    for function in found.functions:
        source = source_of(function)
        if _is_compiled_from(function, source):
            texts.append(source)
            written_out |= set(_literals(source))
        else:
            texts.append(code_text(function.__code__))
    values = found.values + [(key, value_text(value)) for key, value in description.items()]
    texts = list(dict.fromkeys(texts))
    texts += [repr(value) for value in values if value not in written_out]
    # Which function a name stands for may be chosen elsewhere, as by `spill = steep_spill`.
    texts += [f"{call.name}={call.target}" for call in found.calls if call.name != call.target]
    return zlib.crc32("".join(texts).encode())


def _is_compiled_from(function: FunctionType, source: str) -> bool:
    """It is not if the file has been edited since it was imported, as beside a notebook."""
    try:
        codes = nested_codes(compile(source, "", "exec", dont_inherit=True))
    except SyntaxError:
        return False
    return code_text(function.__code__) in map(code_text, codes)


def _literals(source: str) -> Iterator[tuple[str, str]]:
    """Each variable or keyword whose value the source writes out, as `Ingredients` gives it."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
                | ast.keyword(arg=str() as name, value=value)
            ):
                with contextlib.suppress(ValueError, TypeError):
                    yield name, value_text(ast.literal_eval(value))
