"""The exception that bad input raises, the category of warnings, and helpers that word them."""

import difflib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

NO_BUDGET = "no budget"  # the topic of a refusal of a file that may hold data


class InputError(ValueError):
    """Something in a scenario, a data file or an option is wrong; the message gives the remedy."""

    place: object = None  # the file or key that the message begins with
    parts: Sequence["InputError"] = ()  # where it is several


class UncertaintyWarning(UserWarning):
    """The result is the best answer to what was asked, but it depends on something to check."""


class Remark(str):
    """A sentence, and the `topic` that it shares with those that differ only in their numbers."""

    topic = ""

    def about(self, topic: str) -> "Remark":
        """Set the topic, and return the remark."""
        self.topic = topic
        return self


def topic_of(message: str | InputError) -> str:
    """Return the topic of a warning or an error. Without one, return its whole text."""
    text = message.args[0] if isinstance(message, InputError) else message
    return text.topic if isinstance(text, Remark) else str(text)


def _with_place(error: InputError, place: object) -> InputError:
    if not place or error.place == str(place):
        return error
    placed = InputError(Remark(f"{place}: {error}").about(topic_of(error)))
    placed.place, placed.parts = str(place), [_with_place(part, place) for part in error.parts]
    return placed


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix the message of any InputError raised inside with a file name or a key."""
    try:
        yield
    except InputError as error:
        raise _with_place(error, place) from error.__cause__


class Questions:
    """Gathers what is wrong with a file, so that one message can name all of it."""

    _MOST = 20

    def __init__(self) -> None:
        self.errors: dict[str, InputError] = {}

    @contextmanager
    def about(self, place: object = "") -> Iterator[None]:
        """Gather an InputError from the block instead of raising it, prefixed with `place`."""
        try:
            yield
        except InputError as error:
            for part in error.parts or [error]:
                placed = _with_place(part, place)
                self.errors.setdefault(str(placed), placed)
        if len(self.errors) >= self._MOST:
            self.ask()

    def ask(self) -> None:
        """Raise the gathered errors as one InputError, if there are any."""
        errors = list(self.errors.values())[: self._MOST]
        if len(errors) > 1:
            lines = "".join("\n  - " + str(error).replace("\n", "\n    ") for error in errors)
            whole = InputError(
                Remark(f"{len(errors)} things to fix:{lines}").about(topic_of(errors[0]))
            )
            whole.parts = errors
            raise whole from None
        if errors:
            raise errors[0] from None


def quoted(text: object, longest: int = 70) -> str:
    """Return the text in double quotes, cut after `longest` characters."""
    shown = str(text)
    return f'"{shown}"' if len(shown) <= longest else f'"{shown[:longest]}..."'


def listed(names: Iterable[object], word: str = "and", most: int = 20) -> str:
    """Return "a, b and c", with `word` before the last name and at most `most` names."""
    items = [str(name) for name in names]
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most} more"]
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with a number after each repeat: "a.csv", "b.csv", "a.csv (2)"."""
    counts: Counter[str] = Counter()
    numbered = []
    for name in names:
        counts[name] += 1
        numbered.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return numbered


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 record" or "1,440 records"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a mistyped name.

    It suggests the nearest known name, or lists them all.
    """
    options = list(known)
    by_lower_case = {option.lower(): option for option in options}
    close = difflib.get_close_matches(str(name)[:100].lower(), by_lower_case, n=1)
    if close:
        remedy = f"did you mean {quoted(by_lower_case[close[0]])}?"
    elif options:
        remedy = f"choose from {listed(options, 'or')}"
    else:
        remedy = "none is defined"
    return InputError(f"unknown {kind} {quoted(name)}; {remedy}")
