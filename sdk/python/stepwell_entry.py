"""What componentize-py builds: the `step` export, served by `plugin` in the project's plugin.py."""

from plugin import plugin
from wit_world import exports
from wit_world.exports.step import Outcome


class Step(exports.Step):
    def describe(self) -> str:
        return plugin.describe()

    def run(self, step_type: str, config: str) -> Outcome:
        return plugin.run(step_type, config)
