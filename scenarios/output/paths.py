"""A report travels, so it gives a file's name and never the folders that hold it."""

from __future__ import annotations

import re

# A folder's name may hold spaces. It ends at none, and none follows a suffix such as ".csv", for
# there one path has ended and the sentence goes on.
_FOLDER = r"(?!\s)(?:(?!\.[A-Za-z]\w*[,;.)'\"]*\s)[^\\/:<>|\"\n])+(?<!\s)"
_START = r"(?:(?<![\w:/\\.<*)\]%])|(?<=://))(?:[A-Za-z]:|~|\.\.?)?[\\/]{1,4}"
_FOLDERS = re.compile(rf"{_START}(?:{_FOLDER}[\\/]{{1,2}}(?=[^\s\\/]))+")


def without_folders(text: str) -> str:
    """The text with each POSIX or Windows path in it cut down to its last part."""
    return _FOLDERS.sub("", text)
