"""AWS's SDMA pages. They are other people's work, so they are read from $STEPWELL_SHARED."""

import os
import re
from pathlib import Path

import pytest

from support.aws import ACCOUNT, signature_of
from support.processes import REGION


def shared():
    folder = os.environ.get("STEPWELL_SHARED")
    if not folder:
        pytest.fail("set STEPWELL_SHARED, or use `make compat SHARED=...`", pytrace=False)
    return Path(folder).resolve()


def pages():
    """Each page's text, by the end of its name."""
    return {
        path.stem.removeprefix("connector-"): path.read_text(encoding="utf-8")
        for path in shared().glob("reference/sdma/*.txt")
    }


def code_blocks(page):
    return re.findall(r"^```\n(.*?)^```$", pages()[page], re.DOTALL | re.MULTILINE)


def fill(config, **values):
    values |= {"ACCOUNT_ID": ACCOUNT, "REGION": REGION}
    return re.sub(r"<([A-Z_]+)>", lambda name: str(values[name[1]]), config)


def secret_name(aws, value):
    """The pages' ARNs end at the placeholder, so it takes the name with AWS's random suffix."""
    return aws.secret(value)["ARN"].rpartition(":")[2]


def assert_made_under_the_configs_role(call, aws, config):
    (session,) = aws.sessions()
    assert f'"{session.role}"' in config
    assert signature_of(call)["access_key"] == session.credentials.access_key
