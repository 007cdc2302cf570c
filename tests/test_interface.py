"""The public interface keeps all that was released, and explains all that it has."""

import inspect
import json
import re
from functools import cached_property
from pathlib import Path

import pytest

import hydrojax as hj
from tests.interface import commands, described, exported, interface, members, own_bases, parameters

RELEASED = json.loads(Path(__file__).with_name("released_interface.json").read_text())
TODAY = interface()


def broken_calls(released, today):
    """The arguments through which a call that fitted the `released` signature may no longer fit `today`'s."""

    def by_position(signature):
        return [word.rstrip("=") for word in signature.split() if word[0] not in "/*"]

    def by_name(signature):
        return {word.strip("/="): word for word in signature.split()}

    def required(signature):
        return {name for name, word in by_name(signature).items() if word[0] != "*" and word[-1] != "="}

    moved = {name for place, name in enumerate(by_position(released)) if by_position(today)[place:][:1] != [name]}
    gone = by_name(released).keys() - by_name(today).keys()
    return moved | gone | (required(today) - required(released))


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        ("a b= /c=", set()),
        ("a= b= c= d= **more", set()),
        ("a b=", {"c"}),
        ("a x= b= /c=", {"b"}),
        ("a /b= /c=", {"b"}),
        ("a b /c= /d", {"b", "d"}),
    ],
)
def test_the_comparison_of_signatures_finds_each_kind_of_break(today, broken):
    assert broken_calls("a b= /c=", today) == broken


def test_every_released_name_is_there_and_takes_its_released_arguments():
    assert RELEASED["names"].keys() - TODAY["names"].keys() == set()
    callables = {name: signature for name, signature in RELEASED["names"].items() if signature is not None}
    broken = {name: broken_calls(signature, TODAY["names"][name]) for name, signature in callables.items()}
    assert {name: arguments for name, arguments in broken.items() if arguments} == {}


def test_a_problem_has_its_released_attributes(river):
    """These are set when it is built, so the class does not list them."""
    assert {"model", "data", "criterion", "names", "fixed", "warnings"} <= vars(hj.Problem("hymod", river)).keys()


@pytest.mark.parametrize("kind", RELEASED["catalogues"])
def test_every_released_name_of_a_catalogue_is_there(kind):
    assert set(RELEASED["catalogues"][kind]) <= set(TODAY["catalogues"][kind])


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_released_flag_is_there_and_no_other_is_required(command):
    released, today = RELEASED["commands"][command], TODAY["commands"][command]
    for flag, form in released.items():
        assert set(form.split()) - {"required"} <= set(today.get(flag, "").split()), flag
    assert [
        flag for flag, form in today.items() if "required" in form and "required" not in released.get(flag, "")
    ] == []


def gaps_in(name, function, docstrings):
    """What the `docstrings` leave unexplained. An argument needs an entry of its own, of more than two words."""
    if not docstrings[0]:
        return [f"{name} has no docstring"]
    text = "\n".join(filter(None, docstrings))
    arguments = [] if function is None else [p.name for p in parameters(function)]
    return [f"{name}: {x}" for x in arguments if not re.search(rf"^ +\**{x}: \S+ \S+ \S", text, re.M)]


def written_docstring(cls):
    """The class's own docstring, or None. A dataclass without one is given its signature, which does not count."""
    text = cls.__doc__ or ""
    return None if text.startswith(f"{cls.__name__}(") and "\n" not in text else text


def gaps_in_class(name, cls):
    written = [written_docstring(base) for base in own_bases(cls)]
    gaps = gaps_in(name, cls, written)
    for member, part in members(cls).items():
        if inspect.isroutine(part) or isinstance(part, property | cached_property):
            # A method that overrides another may leave its arguments, or everything, to that one's docstring.
            docstrings = [getattr(base, member).__doc__ for base in own_bases(cls) if member in vars(base)]
            function = None if described(part) is None else part
            gaps += gaps_in(f"{name}.{member}", function, list(filter(None, docstrings)) or [None])
    return gaps


def test_every_public_name_and_argument_is_explained():
    gaps = []
    for name, value in exported():
        if inspect.isclass(value):
            gaps += gaps_in_class(name, value)
        elif inspect.ismodule(value) or callable(value):
            gaps += gaps_in(name, value if callable(value) else None, [value.__doc__])
    assert not gaps, "\n".join(gaps)


def test_every_command_and_flag_has_help():
    bare = [name for name, command in commands().items() if not command.help]
    bare += [f"{name} {p.name}" for name, command in commands().items() for p in command.params if not p.help]
    assert not bare, "\n".join(bare)
