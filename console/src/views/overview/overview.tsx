import type { VNode } from "preact";
import { get, getAll, path } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Connector, Overview, Stream, Task, Template } from "../../api/types";
import { count, duration } from "../../kit/format";
import { Card, Loaded, View } from "../../kit/layout";
import { type Columns, Table } from "../../kit/table";
import { Badge, Prose } from "../../kit/text";
import { routeOf, stateOf } from "../streams/task";
import { Chart } from "./chart";
import { Flow } from "./flow";
import type { Everything } from "./graph";

type Trouble = { name: string; route: string; status: string; cause: string };

async function everything(): Promise<Everything> {
  const [overview, connectors, templates, streams, connections, pipelines] = await Promise.all([
    get<Overview>("/overview"),
    getAll<Connector>("/connectors"),
    getAll<Template>("/templates"),
    getAll<Stream>("/streams"),
    getAll<Task>("/connections"),
    getAll<Task>("/pipelines"),
  ]);
  return { overview, connectors, templates, streams, connections, pipelines };
}

function troublesOf({ overview, connectors, connections, pipelines }: Everything): Trouble[] {
  const ofConnector = ({ connectorId, connectorName: name, status, health, problems }: Connector): Trouble[] => {
    const last = overview.connectors.find((each) => each.connectorId === connectorId)?.lastEnded;
    if (status === "FAILURE_COUNT_EXCEEDED")
      return [{ name, status, route: path`/connectors/${name}`, cause: "Its failure policy has disabled it" }];
    if (status !== "READY" || health === "OK") return [];
    return health === "FAILING" && last?.error && last.replayable
      ? [{ name, status: last.status, route: path`/invocations/${last.invocationId}`, cause: last.error.message }]
      : [{ name, status: health, route: path`/connectors/${name}`, cause: problems[0] ?? "" }];
  };
  const failed = [...connections, ...pipelines].filter((task) => stateOf(task) === "FAILED");
  return [
    ...connectors.flatMap(ofConnector),
    ...failed.map((task) => ({
      name: task.metadata.name,
      route: routeOf(task),
      status: "FAILED",
      cause: task.status?.last_runtime_error?.message ?? "",
    })),
  ];
}

const TROUBLES: Columns<Trouble> = {
  Name: ({ name, route }) => <a href={`#${route}`}>{name}</a>,
  State: ({ status }) => <Badge status={status} />,
  Cause: ({ cause }) => <Prose text={cause.replace(/^(.{240}).+/s, "$1…")} />,
};

function Shown({ all }: { all: Everything }): VNode {
  const [troubles, { samples }] = [troublesOf(all), all.overview];
  return (
    <>
      {troubles.length > 0 ? (
        <Card title="Failing now">
          <Table rows={troubles} columns={TROUBLES} idOf={(each) => each.route} empty="" />
        </Card>
      ) : (
        <p class="notice good">Nothing is failing now.</p>
      )}
      <div class="thirds">
        <Chart
          title="Throughput"
          samples={samples}
          value={(each) => (60 * (each.succeeded + each.failed)) / each.seconds}
          alarming={(each) => (60 * each.failed) / each.seconds}
          format={(rate) => `${count(Math.round(rate))} runs/min`}
        />
        <Chart
          title="Latency, from event to end"
          samples={samples}
          value={(each) => each.meanLatencyMs ?? undefined}
          format={duration}
        />
        <Chart
          title="Backlog"
          samples={samples}
          value={(each) => each.backlog}
          format={(runs) => `${count(runs)} ${runs === 1 ? "run" : "runs"}`}
        />
      </div>
      <Flow all={all} />
    </>
  );
}

export function OverviewView(): VNode {
  return (
    <View title="Overview">
      <Loaded from={useLoad(everything, [], true)}>{(all) => <Shown all={all} />}</Loaded>
    </View>
  );
}
