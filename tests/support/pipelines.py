"""Builders for pipelines, and a client for them."""

from support.service import document, until
from support.streams import Streams
from support.tables import Table, final_table


def pipeline(sql, name="work", reads=("readings",), properties=None, **execution):
    """Active, from the start of the streams that it reads."""
    usual = {"active": True}
    if reads:
        usual["initial_start_positions"] = dict.fromkeys(reads, "earliest")
    spec = {"type": "SQL", "sql": sql, "execution": usual | execution}
    spec |= {"properties": properties} if properties else {}
    return document("pipeline", name, **spec) | {"spec_version": "v2"}


def result_table(types, key=None):
    required = {name: f"{types[name].removesuffix(' NOT NULL')} NOT NULL" for name in key or []}
    return Table(types | required, key=key)


class Pipelines(Streams):
    def state(self, name="work"):
        return self.status(name, "pipeline")

    def control(self, action, name="work", **body):
        return self.service.post(f"/v1/pipelines/{name}/{action}", body, 200)["status"]

    def catch_up(self, name="work"):
        def caught_up():
            status = self.state(name)
            assert status["actual_state"] != "FAILED", status["last_runtime_error"]
            return status["actual_state"] == "RUNNING" and status["metrics"]["lag"] == 0 and status

        return until(caught_up, f"{name} to catch up")

    def halt(self, name="work"):
        self.control("deactivate", name)
        until(lambda: self.state(name)["actual_state"] == "STOPPED", f"{name} to stop")

    def failure(self, name="work"):
        until(lambda: self.state(name)["actual_state"] == "FAILED", f"{name} to fail")
        return self.state(name)["last_runtime_error"]

    def preview(self, sql, limit=100_000):
        answer = self.service.post("/v1/previews", {"sql": sql, "limit": limit}, 200)
        assert answer["isComplete"]
        return answer

    def create(self, tables):
        self.apply(*(table.document(name) for name, table in tables.items()))

    def fill(self, tables, slices=1, after_each=lambda: None):
        for index in range(slices):
            for name, table in tables.items():
                size = -(-len(table.records) // slices)
                if records := table.records[index * size :][:size]:
                    self.put(records, name)
            after_each()

    def run(self, tables, query, types, key=None, after_each=lambda: None):
        """Runs a pipeline while its streams are filled, and gives the rows that stand."""
        self.create(tables | {"result": result_table(types, key)})
        self.apply(pipeline(f"INSERT INTO `result` {query}", reads=tables))
        self.fill(tables, 5, lambda: (after_each(), self.catch_up()))
        return final_table(self.read("result")) if key else self.read("result")
