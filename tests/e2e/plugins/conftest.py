"""A service that the `stamp` guest can be installed in, in any version."""

import pytest

from support.configs import connector, output
from support.plugins import stamp


@pytest.fixture
def api(destination):
    return destination


@pytest.fixture
def install(stepwell):
    def run(*flags, code=0, **changes):
        result = stepwell(
            "plugin", "install", stepwell.write("stamp.wasm", stamp(**changes)), *flags
        )
        assert result.code == code, result.output
        return result

    return run


@pytest.fixture
def stamping():
    """Makes a connector that writes the plugin's version on each new asset."""
    written = output(("version", "asset.version"))
    return lambda *before, **config: connector(
        *before, {"stepType": "stampStep", "output": written, **config}
    )
