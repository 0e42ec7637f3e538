import type { VNode } from "preact";
import { getAll, path, send } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Connector, Metadata, Provenance } from "../../api/types";
import { Action } from "../../kit/controls";
import { asText } from "../../kit/format";
import { type Columns, Table } from "../../kit/table";

type Attribute = [string, unknown];

const NAME_AND_VALUE: Columns<Attribute> = {
  Attribute: ([name]) => <strong>{name}</strong>,
  Value: ([, value]) => asText(value),
};

export function Attributes({ of }: { of: Metadata }): VNode {
  const hasWriters = Object.values(of.provenance).some((each) => each.connectorId);
  const connectors = useLoad(async () => (hasWriters ? getAll<Connector>("/connectors") : []), [hasWriters]).data;
  const origin = ({ invocationId, connectorId, source, row }: Partial<Provenance> = {}) => (
    <>
      {invocationId ? (
        <a href={path`#/invocations/${invocationId}`}>
          {connectors?.find((each) => each.connectorId === connectorId)?.connectorName ?? "A connector"}
        </a>
      ) : (
        "A user"
      )}
      {source && (
        <small>
          {source}
          {row !== undefined && `, row ${asText(row)}`}
        </small>
      )}
    </>
  );
  return (
    <Table
      rows={Object.entries(of.metadataAttributes)}
      columns={{ ...NAME_AND_VALUE, From: ([name]) => origin(of.provenance[name]) }}
      idOf={([name]) => name}
      empty="No attributes yet. A lookup or a user can add some."
    />
  );
}

/** `asset` is the asset's route, also for one of its files. */
export function Suggestions({ of, asset, file }: { of: Metadata; asset: string; file?: string }): VNode | null {
  const rows = Object.entries(of.suggestions ?? {});
  const judge = (verdict: string, name: string) => () =>
    send("POST", `${asset}/suggestions`, { file, [verdict]: [name] });
  const Actions = ([name]: Attribute) => (
    <div class="row">
      <Action label="Accept" needs="write" work={judge("accept", name)} />
      <Action label="Reject" needs="write" work={judge("reject", name)} />
    </div>
  );
  return rows.length === 0 ? null : (
    <>
      <h3>Suggested by a job</h3>
      <Table rows={rows} columns={{ ...NAME_AND_VALUE, Actions }} idOf={([name]) => name} empty="" />
    </>
  );
}
