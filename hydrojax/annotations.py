"""The type names that the whole package shares.

Arrays are annotated with jaxtyping, which names their axes: `Float[np.ndarray, "member time"]` is a NumPy array of
floats with a row for each member and a column for each step. mypy checks the kind of array, and the axes are there for
the reader. The usual axes are:

- `time`: steps of the record
- `member`: parameter sets that are run side by side; a sampler or a forecast calls them `particle`s
- `parameter`: the free parameters, in the order of their names
- `chain`, `draw`: a sample of a posterior
- `basin`: the catchments of a region

This is the only module that may use `typing.Any`, for the two things below that Python's types cannot describe.
"""

from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import numpy as np

if TYPE_CHECKING:
    import jax

    # For code that is given JAX's arrays inside a compiled program, and NumPy's outside one.
    AnyArray: TypeAlias = jax.Array | np.ndarray
else:
    # The reader and `--help` must start without importing JAX, and nothing checks annotations while a program runs.
    AnyArray = np.ndarray

# Numbers, text, lists and dicts, as a JSON header or a TOML file holds them, where their keys are not fixed.
Json: TypeAlias = Any

# Arrays in any nest of tuples, dicts and Equinox modules, for code that passes them on without looking inside.
PyTree: TypeAlias = Any

Given = TypeVar("Given")
Held = TypeVar("Held")


class Converted(Generic[Given, Held]):
    """The type of a field that has a converter: the constructor takes a `Given`, and the attribute is a `Held`.

    It is only an annotation, and has no instances. mypy does not read Equinox's converters, and would otherwise refuse
    either `NSE("sqrt")` or `self.transform.forward(flow)`.
    """

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: object = None) -> Held: ...

        def __set__(self, instance: object, value: Given) -> None: ...
