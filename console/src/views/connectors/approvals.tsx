import type { VNode } from "preact";
import { get, getAll, path, send } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Connector, Template } from "../../api/types";
import { Action, Dialog, Input, type Submit, textIn } from "../../kit/controls";
import { Card, Loaded } from "../../kit/layout";
import { type Columns, Table } from "../../kit/table";

export function isNamed({ connectorId, connectorName }: Connector, name: string): boolean {
  return name === connectorId || name === connectorName;
}

export function runsOn(connector: Connector, template?: Template): boolean {
  return connector.default || (template?.permittedConnectorIds.some((name) => isNamed(connector, name)) ?? false);
}

export function Approvals({ connector }: { connector: Connector }): VNode {
  const approve = (id: string, isApproved: boolean) => async () => {
    const { templateName, description, permittedConnectorIds } = await get<Template>(path`/templates/${id}`);
    const others = permittedConnectorIds.filter((name) => !isNamed(connector, name));
    await send("PUT", path`/templates/${id}`, {
      templateName,
      description,
      permittedConnectorIds: isApproved ? [...others, connector.connectorName] : others,
    });
  };
  const add: Submit = (fields) =>
    send("POST", "/templates", {
      templateName: textIn(fields, "name"),
      permittedConnectorIds: [connector.connectorName],
    });
  const columns: Columns<Template> = {
    Template: ({ templateName }) => <strong>{templateName}</strong>,
    State: (template) =>
      connector.default ? "Runs on all, as a default" : runsOn(connector, template) ? "Approved" : "Not approved",
    Actions: (template) =>
      !connector.default && (
        <div class="row">
          <Action
            label={runsOn(connector, template) ? "Withdraw" : "Approve"}
            needs="admin"
            work={approve(template.templateId, !runsOn(connector, template))}
          />
        </div>
      ),
  };
  return (
    <Card
      title="Asset templates"
      actions={
        <Dialog label="New template" needs="admin" submits="Create and approve" onSubmit={add}>
          <Input label="Name" name="name" />
        </Dialog>
      }
    >
      <Loaded from={useLoad(() => getAll<Template>("/templates"), [])}>
        {(templates) => (
          <Table
            rows={templates}
            columns={columns}
            idOf={(each) => each.templateId}
            empty="A connector runs on the assets of the templates that approve it. Make the first."
          />
        )}
      </Loaded>
    </Card>
  );
}
