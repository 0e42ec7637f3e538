import type { VNode } from "preact";
import { get, path, resourceNamed, send } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Connector, Resource } from "../../api/types";
import { Action, LinkButton } from "../../kit/controls";
import { count } from "../../kit/format";
import { Card, Loaded, Tabs, View } from "../../kit/layout";
import { go } from "../../kit/route";
import { SpecEditor } from "../../kit/spec-editor";
import { type Columns, PagedTable } from "../../kit/table";
import { Badge } from "../../kit/text";
import { Runs } from "../invocations/list";
import { Approvals } from "./approvals";
import { Batches } from "./batches";
import { conditionOf, Health } from "./health";
import { DryRun, RunOnDemand } from "./runs";
import { Starts, State } from "./starts";
import { eventsOf } from "./subject";

const ABOVE: [string, string][] = [["Connectors", "/connectors"]];

const STEP = { method: "POST", path: "/assets", fieldMappings: [{ source: "asset.assetName", target: "title" }] };
const CONFIG = {
  restConfig: { apiBase: "https://catalogue.example", retry: { maxSeconds: 86400 } },
  triggers: [{ resources: ["asset"], events: ["uploadComplete"], steps: [STEP] }],
};
const STARTER: Resource = {
  kind: "connector",
  metadata: { name: "" },
  spec_version: "v1",
  spec: { direction: "publish", connectorConfig: CONFIG },
};

const COLUMNS: Columns<Connector> = {
  Name: (each) => (
    <>
      <a href={path`#/connectors/${each.connectorName}`}>{each.connectorName}</a>
      <small>{each.description}</small>
    </>
  ),
  Status: (each) => <Badge status={conditionOf(each)} />,
  Undelivered: (each) => count(each.failed + each.missed),
  "Runs on": (each) => eventsOf(each.connectorConfig.triggers ?? []).join(", ") || "No event",
  Version: (each) => each.version,
};

export function ConnectorList(): VNode {
  return (
    <View
      title="Connectors"
      about="What runs when an asset or a stream changes, on a schedule, or for a webhook."
      actions={<LinkButton label="New connector" needs="admin" isMain to="/new/connectors" />}
    >
      <Card>
        <PagedTable
          from="/connectors"
          columns={COLUMNS}
          idOf={(each) => each.connectorId}
          empty="No connectors yet. Make one here, or with `stepwell apply`."
        />
      </Card>
    </View>
  );
}

function Definition({ resource, isNew }: { resource: Resource<unknown>; isNew?: boolean }): VNode {
  return <SpecEditor resource={resource} isNew={isNew} beside={(read) => <DryRun read={read} />} />;
}

export function NewConnector(): VNode {
  return (
    <View title="New connector" above={ABOVE}>
      <Definition resource={STARTER} isNew />
    </View>
  );
}

function Stored({ name }: { name: string }): VNode {
  return (
    <Loaded from={useLoad(() => resourceNamed("connector", name), [name])}>
      {(resource) => <Definition resource={resource} />}
    </Loaded>
  );
}

function Shown({ connector }: { connector: Connector }): VNode {
  const { connectorId, connectorName } = connector;
  const isPaused = connector.status === "PAUSED";
  const remove = () => send("DELETE", path`/connectors/${connectorId}`).then(() => go("/connectors"));
  const actions = (
    <>
      <RunOnDemand connector={connector} />
      <Action
        label={isPaused ? "Resume" : "Pause"}
        needs="admin"
        isMain={isPaused}
        work={() => send("POST", path`/connectors/${connectorId}/${isPaused ? "resume" : "pause"}`, {})}
      />
      <Action
        label="Delete"
        needs="admin"
        asks={`Delete the connector ${connectorName}? What it has not sent is given up.`}
        work={remove}
      />
    </>
  );
  return (
    <View
      title={connectorName}
      about={connector.description}
      above={ABOVE}
      state={<Badge status={conditionOf(connector)} />}
      actions={actions}
    >
      <Health of={connector} />
      <Starts connector={connector} />
      <Tabs
        of={{
          Definition: () => <Stored name={connectorName} />,
          Templates: () => <Approvals connector={connector} />,
          Runs: () => (
            <>
              <Batches connector={connector} />
              <Card>
                <Runs
                  where={{ connector: connectorId }}
                  empty="It has not run. Approve it on a template, and upload an asset."
                />
              </Card>
            </>
          ),
          State: () => <State connector={connector} />,
        }}
      />
    </View>
  );
}

export function ConnectorView({ id }: { id: string }): VNode {
  return (
    <Loaded from={useLoad(() => get<Connector>(path`/connectors/${id}`), [id], true)}>
      {(connector) => <Shown connector={connector} />}
    </Loaded>
  );
}
