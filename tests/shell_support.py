"""Splits command lines into the words that a program would receive."""

import re
import shlex

from support import WINDOWS


def split_command(line):
    """Split a line as this system's shell would."""
    return split_for_windows(line) if WINDOWS else shlex.split(line)


def split_for_windows(line):
    """Split a line as cmd.exe and then the program would."""
    once = through_cmd(line)
    if not line.split()[0].endswith(".bat"):
        return as_arguments(once)
    # The second reading is of %*, in which no name is expanded.
    return as_arguments(through_cmd(once.replace("%", "\0")).replace("\0", "%"))


def through_cmd(line):
    """Read a line as cmd.exe does: quotes protect all but %NAME%, and a caret escapes."""
    assert not re.search(r"%\w+%", line)
    result, quoted, letters = "", False, iter(line)
    for letter in letters:
        quoted ^= letter == '"'
        assert quoted or letter not in "&|<>"
        result += next(letters) if letter == "^" and not quoted else letter
    return result


def as_arguments(line):
    """Split a line by Microsoft's rules for C programs."""
    words, quoted = [""], False
    for slashes, letter in re.findall(r"(\\*)(.|$)", line):
        if letter == '"':
            words[-1] += slashes[: len(slashes) // 2] + '"' * (len(slashes) % 2)
            quoted ^= len(slashes) % 2 == 0
        elif letter == " " and not quoted:
            words[-1:] = [words[-1] + slashes, ""]
        else:
            words[-1] += slashes + letter
    return words
