"""Addresses that may hold a password. One is shown only from its parsed parts, and not at all if it has none."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, unquote

if TYPE_CHECKING:
    from sqlalchemy import URL

HIDDEN = "***"
SCHEME = re.compile(r"([A-Za-z][\w+]+):/{1,2}")  # a URL that has been taken for a path has one slash left
SECRET_OPTION = re.compile(r"(password|passwd|pwd|secret|token|private_key|credentials|odbc_connect)\w*\s*=", re.I)
LOGIN_IN_QUERY = re.compile(rf"[?&](user(name)?=|\w*{SECRET_OPTION.pattern})", re.I)


def parsed_url(address: str) -> URL:
    """Raises ValueError where a part of the password could be taken for something else, such as the host."""
    from sqlalchemy import make_url
    from sqlalchemy.exc import ArgumentError

    query = ""
    if LOGIN_IN_QUERY.search(address):  # its values may hold an @, which would be taken to end the user's name
        address, _, query = address.partition("?")
    after_user = address.partition("://")[2].partition(":")[2]
    if after_user.count("@") > 1 and not address.startswith("sqlite"):
        raise ValueError("several @")
    try:
        return make_url(address).update_query_pairs(parse_qsl(query))
    except ArgumentError:
        raise ValueError("no URL") from None


def masked(text: object) -> str:
    """For what the user gave, or another program said. From its first address on, only what is safe is kept."""
    shown = str(text)
    if (scheme := SCHEME.search(shown)) and set(shown[scheme.end() :]) & set(":@?"):
        try:
            url = parsed_url(f"{scheme[1]}://{shown[scheme.end() :]}")
            shown = shown[: scheme.start()] + unquote(url.set(query={}).render_as_string(hide_password=True))
        except ValueError:
            shown = shown[: scheme.end()] + HIDDEN
    option = SECRET_OPTION.search(shown)
    return shown[: option.end()] + HIDDEN if option else shown
