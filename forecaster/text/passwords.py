"""Passwords in addresses, hidden before a text is shown or stored."""

import re

HIDDEN = "***"
# Up to the last @, since a password may hold any character if it was not escaped. With no @, whatever is no port.
IN_ADDRESS = re.compile(r"(\b(?!s3:|file:|sqlite)[\w+]+:/{1,2}[^:/\s\[]*:)(\S*(?=@)|(?!\d+\b)[^\s\"]+)")
AS_OPTION = re.compile(
    r"""(\b\w*(?:password|passwd|pwd|secret|token|private_key|credentials|odbc_connect)\w*=)('[^']*'|[^&\s"']+)""",
    re.IGNORECASE,
)


def without_passwords(text: object) -> str:
    return AS_OPTION.sub(rf"\1{HIDDEN}", IN_ADDRESS.sub(rf"\1{HIDDEN}", str(text)))
