"""Skips a test whose tools are missing, unless DUMBNET_NO_SKIP=1 makes that a failure."""

import os
from typing import NoReturn

import pytest

from dumbnet_gateware import tools


def skip(reason: str) -> NoReturn:
    if os.environ.get("DUMBNET_NO_SKIP") == "1":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def need(*programs: str) -> None:
    try:
        tools.require(*programs)
    except tools.ToolError as error:
        skip(str(error))
