// A project's links to resources in other systems.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { get, getAll, path, send, withQuery } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Connector, Link, Page } from "../../api/types";
import { Action, Dialog, Select, type Submit } from "../../kit/controls";
import { Card, Loaded } from "../../kit/layout";
import { type Columns, Table } from "../../kit/table";
import { Outside, Warnings } from "../../kit/text";

function Discovered({ project, connectors }: { project: string; connectors: Connector[] }): VNode {
  const [connector, choose] = useState(connectors[0]?.connectorId);
  const found = useLoad(
    () =>
      get<{ items: { label: string; value: string }[]; truncated: boolean }>(path`/connectors/${connector}/resources`, {
        resource: "project",
        project,
      }),
    [connector],
  );
  return (
    <>
      <Select
        label="Connector"
        name="connector"
        options={connectors.map((each) => [each.connectorId, each.connectorName])}
        value={connector}
        onChange={choose}
      />
      <Loaded from={found}>
        {({ items, truncated }) => (
          <>
            <Select label="Resource" name="value" options={items.map((each) => [each.value, each.label])} />
            <Warnings all={truncated ? ["There are more than these; raise the connector's `maxPages`."] : []} />
          </>
        )}
      </Loaded>
    </>
  );
}

export function Links({ project }: { project: string }): VNode {
  const connectors =
    useLoad(() => getAll<Connector>("/connectors"), []).data?.filter(
      (each) => each.connectorConfig.resources?.project?.discover,
    ) ?? [];
  const link: Submit = (fields) =>
    send("PUT", path`/connectors/${String(fields.get("connector"))}/link`, { project, value: fields.get("value") });
  const columns: Columns<Link> = {
    Resource: (each) => <Outside href={each.deepLinkUrl}>{each.displayId ?? each.displayName ?? "Linked"}</Outside>,
    Connector: (each) => <a href={path`#/connectors/${each.connectorId}`}>{each.connectorName}</a>,
    Actions: (each) => (
      <div class="row">
        <Action
          label="Unlink"
          needs="write"
          asks="Remove the link, and the attributes that it stored?"
          work={() => send("DELETE", withQuery(path`/connectors/${each.connectorId}/link`, { project }))}
        />
      </div>
    ),
  };
  const empty =
    connectors.length > 0
      ? "Not linked. Link it to a resource that a connector discovers."
      : "To link it to another system, give a connector `resources.project.discover`.";
  return (
    <Card
      title="Links"
      actions={
        connectors.length > 0 && (
          <Dialog label="Link a resource" needs="write" submits="Link" onSubmit={link}>
            <Discovered project={project} connectors={connectors} />
          </Dialog>
        )
      }
    >
      <Loaded from={useLoad(() => get<Page<Link>>("/links", { project }), [project])}>
        {({ items }) => <Table rows={items} columns={columns} empty={empty} />}
      </Loaded>
    </Card>
  );
}
