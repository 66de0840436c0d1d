"""The exception for bad input, the class of mcunc's warnings, and helpers that write messages."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

NO_BUDGET = "no budget"  # the topic of a refusal of a file that may hold data
_IRREGULAR_FLAGS = {
    "units": "--unit",
    "columns": "--column",
    "flags": "--flag",
    "unc_comps": "--no-unc-comps",
}
# How a scenario file states an option: as a key of [data], as a table in [data], or otherwise.
_DATA_KEYS = ("time", "timezone", "stamp", "date_order", "record_length", "decimal", "quality")
_DATA_TABLES = ("units", "columns", "select")
_IN_SCENARIO = {
    "data": 'files = "..." in [data]',
    "unc_comps": "unc_comps = false in [data]",
    "site": "[site] in a scenario",
    "by": "by in [totals]",
}

Answer = Sequence[tuple[str, str]]  # settings that are made together, each as (key, value)


class InputError(ValueError):
    """Something in a scenario, a data file or an option is wrong. The message gives the fix."""

    place: object = None  # the file or key that the message begins with
    parts: Sequence["InputError"] = ()  # the separate errors, if the message lists several


class UncertaintyWarning(UserWarning):
    """A warning that a result depends on something that the user should check."""


def flag_of(key: str) -> str:
    """Return an option's command-line flag, such as "--max-trials" for "max_trials"."""
    return _IRREGULAR_FLAGS.get(key, "--" + key.replace("_", "-"))


@dataclass(frozen=True)
class Remedy:
    """A suggestion, in an error message or a warning, to fix a problem by setting an option.

    For example, `action` is "state the time zone", `keys` is "timezone", and `like` lists example
    values such as "UTC".
    """

    # If only one value is possible, `value` holds it, and `like` is not used.
    action: str
    keys: str | Sequence[str]
    like: Sequence[str | Answer] = ()
    value: str | Answer | None = None

    @property
    def all_keys(self) -> list[str]:
        return [self.keys] if isinstance(self.keys, str) else list(self.keys)

    @property
    def answers(self) -> list[Answer]:
        """The suggested ways to fix the problem, each as a list of (option name, value) pairs."""
        given = self.like if self.value is None else [self.value]
        return [[(self.all_keys[0], x)] if isinstance(x, str) else x for x in given]

    @property
    def in_scenario(self) -> str:
        """The suggested setting as it is written in a scenario file, or "" if no hint is needed.

        An example is 'timezone = "UTC" in [data]'.
        """
        answer = self.answers[0] if self.answers else [(self.all_keys[0], "...")]
        key, entries = answer[0][0], [value.partition("=")[::2] for _, value in answer]
        if key in ("ghi", "dni", "dhi"):
            key, entries = "columns", list(answer)
        if key in _DATA_TABLES and self.answers:
            pairs = (f'{n if n.isidentifier() else quoted(n)} = "{x}"' for n, x in entries)
            return f"{key} = {{ {', '.join(pairs)} }} in [data]"
        if key in _DATA_KEYS and len(answer) == 1:
            return f'{key} = "{answer[0][1]}" in [data]'
        return _IN_SCENARIO.get(key, "")

    def __str__(self) -> str:
        """Return the suggestion as a sentence, such as "State it, like --class A"."""
        ways = list(map(as_flags, self.answers)) or list(map(flag_of, self.all_keys))
        text = f"{self.action}{', like' if self.like else ' with'} {listed(ways, 'or')}"
        in_scenario = f" ({self.in_scenario})" if self.in_scenario else ""
        return f"{text[0].upper()}{text[1:]}{in_scenario}."


def as_flags(answer: Answer) -> str:
    """Return (option, value) pairs as command-line flags, such as `--unit ghi=kW/m2`."""
    flags = []
    for key, value in answer:
        is_plain = key not in ("flags", "select") and re.fullmatch(r"[-+\w.,:/=%^]*", value)
        typed = value if is_plain else f'"{value}"'
        is_like_a_flag = re.fullmatch(r"-.*[^\d.].*", value)  # such as the site -33.9,18.4
        flags.append(f"{flag_of(key)}{'=' if is_like_a_flag else ' '}{typed}".rstrip())
    return " ".join(flags)


class Remark(str):
    """The text of a warning or an error, with attributes that a program can read.

    `topic` is a label that is shared by messages which differ only in their numbers. `remedies`
    lists options that the user can set to fix the problem. `statement` is the text without those
    suggestions.
    """

    topic = ""
    statement = ""
    remedies: Sequence[Remedy] = ()

    def __init__(self, text: str = "") -> None:
        """Copy the attributes of `text`, if `text` is itself a Remark."""
        vars(self).update(getattr(text, "__dict__", {}))

    def about(self, topic: str) -> "Remark":
        """Set the label `topic`, by which similar messages are grouped, and return self."""
        self.topic = topic
        return self

    def asking(self, statement: str, *remedies: Remedy) -> "Remark":
        """Store the description of a problem and the suggested fixes
        in this message, and return self.

        The web page can then show the `statement` and the `remedies` separately.
        """
        self.statement, self.remedies = statement, remedies
        return self


def message_of(message: str | InputError) -> Remark:
    """Return the text of a warning or an InputError as a Remark, which is a subclass of str."""
    text = message.args[0] if isinstance(message, InputError) else message
    return text if isinstance(text, Remark) else Remark(text)


def question(statement: str | InputError, *remedies: Remedy) -> Remark:
    """Return a message that states a problem, and then suggests options that would fix it.

    Each of `remedies` adds one sentence. Any suggestions that `statement` already has come first.

    >>> question("the class is not known", Remedy("state it", "class", like=["A", "B"]))
    'the class is not known. State it, like --class A or --class B.'
    """
    earlier = message_of(statement)
    text = str(earlier.statement or earlier)
    text += "" if text.endswith((".", "?")) else "."
    remedies = (*earlier.remedies, *remedies)
    return Remark(" ".join([text, *map(str, remedies)])).asking(text, *remedies)


def prefixed(place: object, message: str | InputError) -> Remark:
    """Return "place: message", where `place` is, for example, the name of a file.

    The message keeps its attributes, such as its suggested fixes.
    """
    remark = message_of(message)
    placed = type(remark)(f"{place}: {remark}").about(topic_of(remark))
    if remark.remedies:
        placed.asking(f"{place}: {remark.statement}", *remark.remedies)
    return placed


def topic_of(message: str | InputError) -> str:
    """Return the label by which similar warnings or errors are grouped.

    For a message that has no such label, return its whole text.
    """
    remark = message_of(message)
    return remark.topic or str(remark)


def _with_place(error: InputError, place: object) -> InputError:
    if not place or error.place == str(place):
        return error
    placed = InputError(prefixed(place, error))
    placed.place, placed.parts = str(place), [_with_place(part, place) for part in error.parts]
    return placed


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix `place`, such as a file name, to any InputError raised in the `with` block."""
    try:
        yield
    except InputError as error:
        raise _with_place(error, place) from error.__cause__


class Questions:
    """Collects several InputErrors, so that the user sees all the problems in one message."""

    _MOST = 20

    def __init__(self) -> None:
        self.errors: dict[str, InputError] = {}

    @contextmanager
    def about(self, place: object = "") -> Iterator[None]:
        """Catch an InputError in the `with` block, and store it to be raised later.

        Its message is prefixed with `place`, such as a file name. Once 20 errors are stored, they
        are raised together.
        """
        try:
            yield
        except InputError as error:
            for part in error.parts or [error]:
                placed = _with_place(part, place)
                self.errors.setdefault(str(placed), placed)
        if len(self.errors) >= self._MOST:
            self.ask()

    def whole(self) -> InputError:
        """Return the collected errors as one InputError. There must be at least one."""
        errors = list(self.errors.values())[: self._MOST]
        if len(errors) == 1:
            return errors[0]
        lines = "".join("\n  - " + str(error).replace("\n", "\n    ") for error in errors)
        whole = InputError(
            Remark(f"{len(errors)} things to fix:{lines}").about(topic_of(errors[0]))
        )
        whole.parts = errors
        return whole

    def ask(self) -> None:
        """Raise the gathered errors as one InputError, if there are any."""
        if self.errors:
            raise self.whole() from None


def quoted(text: object, longest: int = 70) -> str:
    """Return the text in double quotes, cut after `longest` characters."""
    shown = str(text)
    return f'"{shown}"' if len(shown) <= longest else f'"{shown[:longest]}..."'


def listed(names: Iterable[object], word: str = "and", most: int = 20) -> str:
    """Join names into a phrase like "a, b and c", with `word` before the last name.

    Names beyond the first `most` are only counted, as in "a, b and 3 more".
    """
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
    """Return an InputError that says that `name` is not among the `known` names.

    The message suggests the most similar known name. If none is similar, it lists the known names.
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
