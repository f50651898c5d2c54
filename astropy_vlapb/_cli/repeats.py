"""Options that are given twice. The last value holds, but the others are never lost in silence."""

from argparse import Action, ArgumentParser, Namespace

from .console import say

_TAKE_LISTS = ("--frequency", "--frequencies", "--weights", "--noise", "--columns", "--gains")


def _warn_of_repeat(option: str, advice: str) -> None:
    say("warning", f"{option} is given more than once, and only its last value is used. {advice}")


class StoreOnce(Action):
    """The action of an argument that takes one value."""

    _is_given = False

    def __call__(
        self, parser: ArgumentParser, args: Namespace, value: object, option: str | None = None
    ) -> None:
        if option and self._is_given and repr(getattr(args, self.dest)) != repr(value):
            name = self.option_strings[-1]
            advice = "Give several values as one list, with commas."
            _warn_of_repeat(name, advice if name in _TAKE_LISTS else "Give it once.")
        self._is_given = True
        setattr(args, self.dest, value)


def warn_of_lost_selections(args: Namespace) -> None:
    """Warn of a --field or a --spw that is repeated, but not once for each --vis."""
    for name in ("field", "spw"):
        values = getattr(args, name, None) or []
        if len(set(values)) > 1 and len(values) != len(args.vis):
            _warn_of_repeat(f"--{name}", "Give one list with commas, or one for each --vis.")
