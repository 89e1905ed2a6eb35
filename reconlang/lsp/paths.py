"""Paths and URIs. The process that checks models imports this, and does without the protocol's slow import."""

import os
from urllib.parse import quote

from pygls import uris


def file_key(path: str) -> str:
    """The same for every way to write a path. On Windows, editors differ in the case of the drive's letter."""
    return os.path.normcase(os.path.realpath(path))


def path_from(uri: str) -> str:
    """A file that has no name yet counts as lying in the current folder."""
    return uris.to_fs_path(uri) or os.path.abspath(quote(uri, safe=""))


def uri_from(path: str) -> str:
    return uris.from_fs_path(path) or path
