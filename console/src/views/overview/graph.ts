// What leads to what, as far as the definitions say.

import { path } from "../../api/client";
import type { Connector, Overview, Stream, Task, Template } from "../../api/types";
import { count } from "../../kit/format";
import { isNamed, runsOn } from "../connectors/approvals";
import { eventsOf } from "../connectors/subject";
import { streamsOf } from "../streams/connections";
import { routeOf, stateOf } from "../streams/task";

export type Everything = {
  overview: Overview;
  connectors: Connector[];
  templates: Template[];
  streams: Stream[];
  connections: Task[];
  pipelines: Task[];
};
export type Node = { id: string; kind: string; name: string; route?: string; status?: string; note?: string };
export type Edge = { from: string; to: string; kind: "feeds" | "chain" | "dependsOn" };

const idOf = (kind: string, name?: string) => `${kind}/${name}`;

/** Each value that has this key, however deep. */
function valuesOf(holder: unknown, key: string): unknown[] {
  return Object.entries(typeof holder === "object" ? (holder ?? {}) : {}).flatMap(([name, value]) =>
    name === key ? [value] : valuesOf(value, key),
  );
}

function raisedBy({ connectorConfig, direction }: Connector): string[] {
  const outputs = valuesOf(connectorConfig, "output").flatMap((output) => Object.keys(output ?? {}));
  const byOutput: Record<string, string[]> = {
    derivedFiles: ["derivedFile.upload"],
    siblingDerivedFiles: ["derivedFile.upload"],
    files: ["file.upload"],
    assets: ["asset.create"],
  };
  return [
    ...outputs.flatMap((output) => byOutput[output] ?? []),
    ...(direction && direction !== "publish" ? ["asset.derivationComplete", "file.derivationComplete"] : []),
  ];
}

function edgesTo(connector: Connector, { connectors, templates }: Everything): Edge[] {
  const [triggers, to] = [connector.connectorConfig.triggers ?? [], idOf("connector", connector.connectorName)];
  const [events, approving] = [eventsOf(triggers), templates.filter((template) => runsOn(connector, template))];
  const awaited = connectors.filter((other) =>
    triggers.some((trigger) => [trigger.dependsOn ?? []].flat().some((name) => isNamed(other, name))),
  );
  const chained = connectors.filter(
    (other) =>
      other !== connector &&
      !awaited.includes(other) &&
      approving.some((template) => runsOn(other, template)) &&
      raisedBy(other).some((event) => events.includes(event)),
  );
  const startsOnAssets =
    events.length === 0 ||
    events.some((event) => !/^(derivedFile|stream|schedule|webhook)\.|derivationComplete$/.test(event)) ||
    chained.length + awaited.length === 0;
  return [
    ...(startsOnAssets ? approving : []).map(
      (template): Edge => ({ from: idOf("template", template.templateName), to, kind: "feeds" }),
    ),
    ...chained.map((other): Edge => ({ from: idOf("connector", other.connectorName), to, kind: "chain" })),
    ...awaited.map((other): Edge => ({ from: idOf("connector", other.connectorName), to, kind: "dependsOn" })),
    ...triggers.map((trigger): Edge => ({ from: idOf("stream", trigger.stream), to, kind: "feeds" })),
    ...valuesOf(connector.connectorConfig, "streamName").map(
      (name): Edge => ({ from: to, to: idOf("stream", String(name)), kind: "feeds" }),
    ),
  ];
}

export function graphOf(all: Everything): { nodes: Node[]; edges: Edge[] } {
  const node = (kind: string, name: string, more: Partial<Node>): Node => ({
    id: idOf(kind, name),
    kind,
    name,
    ...more,
  });
  const ofConnector = ({ connectorName, status, health, backlog }: Connector) => {
    const isFailing = status === "READY" && health !== "OK";
    return node("connector", connectorName, {
      route: path`/connectors/${connectorName}`,
      status: isFailing ? "FAILED" : status,
      note: backlog ? `${count(backlog)} waiting` : undefined,
    });
  };
  const ofTask = (task: Task) =>
    node(task.kind, task.metadata.name, {
      kind: task.kind === "connection" ? task.spec.type : task.kind,
      route: routeOf(task),
      status: stateOf(task),
    });
  const nodes = [
    ...all.templates.map((template) =>
      node("template", template.templateName, { note: `${template.permittedConnectorIds.length} approved` }),
    ),
    ...all.connectors.map(ofConnector),
    ...all.streams.map(({ metadata, status }) =>
      node("stream", metadata.name, {
        route: path`/streams/${metadata.name}`,
        note: `${count(status?.records ?? 0)} records`,
      }),
    ),
    ...[...all.connections, ...all.pipelines].map(ofTask),
  ];
  const feeds = (from: string, to: string): Edge => ({ from, to, kind: "feeds" });
  const edges = [
    ...all.connectors.flatMap((connector) => edgesTo(connector, all)),
    ...all.connections.flatMap((task) => {
      const own = idOf("connection", task.metadata.name);
      return streamsOf(task).map((name) =>
        task.spec.type?.toLowerCase() === "source"
          ? feeds(own, idOf("stream", name))
          : feeds(idOf("stream", name), own),
      );
    }),
    ...all.overview.pipelines.flatMap(({ name, inputs, output }) => [
      ...inputs.map((input) => feeds(idOf("stream", input), idOf("pipeline", name))),
      feeds(idOf("pipeline", name), idOf("stream", output)),
    ]),
  ];
  const known = new Set(nodes.map(({ id }) => id));
  return { nodes, edges: edges.filter(({ from, to }) => known.has(from) && known.has(to)) };
}
