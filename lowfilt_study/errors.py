"""The errors that users are meant to read. Anything else that is raised is a bug.

Messages are written for the command line. A caller in Python reads them with keywords for flags.
"""

import re

_FLAGS = (
    "against|allow-python|best|by|comments|component|date-order|decimal|delimiter|encoding|epsilon|"
    "filter|fit|fresh|gate|held|ignore|input|jobs|label|last-line|missing|no-header|noise-std|out|"
    "over|plot|scheduler|seed|skip|sort|step|time-format|time-origin|time-unit|time|value|x"
)
_SWITCHES = ("allow-python", "fresh", "no-header", "sort")
# Words that go on with the sentence, and so are no value of the flag before them.
_PROSE = (
    "a|also|and|as|can|cannot|for|has|if|in|is|its|must|names|needs|of|one|or|recomputes|says|so|"
    "that|the|to|what|when|which|with|would"
)
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_FLAG = re.compile(
    rf"(?<![\w-])--({_FLAGS})(?![\w-])"
    rf"(?: (?!(?:{_PROSE})\b)('[^']*'|{_NUMBER}(?: {_NUMBER})*(?!\w)|[^\s,:;)]*[^\s,.:;)]))?"
)
_SETTING = re.compile(r"--set ([^\s=:]+)(?:=(\S*[^\s.,]))?")


def with_keywords(message: str) -> str:
    def keyword(match: re.Match[str]) -> str:
        name, value = match[1].replace("-", "_"), match[2]
        if match[1] in _SWITCHES:
            return f"{name}=True" + (f" {value}" if value else "")
        if value and re.fullmatch(f"{_NUMBER}(?: {_NUMBER})*", value):
            return f"{name}=[{value.replace(' ', ', ')}]" if " " in value else f"{name}={value}"
        return f"{name}={value.strip(chr(39))!r}" if value else f"`{name}`"

    def override(match: re.Match[str]) -> str:
        return f"the override {match[1]!r}" + (f": {match[2]}" if match[2] else "")

    return _SETTING.sub(override, _FLAG.sub(keyword, message))


class LowfiltError(Exception):
    """A problem whose message names the place, the cause and the remedy."""

    exit_status = 3

    @property
    def with_flags(self) -> str:
        return super().__str__()

    def __str__(self) -> str:
        return with_keywords(self.with_flags)


class InputError(LowfiltError, ValueError):
    """A spec, a table, a result folder or an argument cannot be used as it is."""

    exit_status = 2


class RunError(LowfiltError, RuntimeError):
    """The input was sound but the work could not finish."""
