import type { VNode } from "preact";
import { getAll, path, withQuery } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Connector, Invocation } from "../../api/types";
import { Select } from "../../kit/controls";
import { asWords, duration } from "../../kit/format";
import { Card, View } from "../../kit/layout";
import { go, here, useRoute } from "../../kit/route";
import { type Columns, PagedTable } from "../../kit/table";
import { Badge, Time } from "../../kit/text";

const STATUSES = ["FAILED", "SUCCEEDED", "IN_PROGRESS", "QUEUED", "WAITING", "DEPENDENCY_BLOCKED", "NOT_APPLICABLE"];

export function timeTaken({ startedAt, endedAt }: Invocation): string | undefined {
  return startedAt && endedAt ? duration(Date.parse(endedAt) - Date.parse(startedAt)) : undefined;
}

const COLUMNS: Columns<Invocation> = {
  Connector: (run) => <a href={path`#/invocations/${run.invocationId}`}>{run.connectorName}</a>,
  Status: (run) => (
    <>
      <Badge status={run.status} /> <span class="muted">{run.error?.code}</span>
    </>
  ),
  Event: (run) => (
    <>
      {run.event} <span class="muted">{run.filePath}</span>
    </>
  ),
  Took: timeTaken,
  When: (run) => <Time at={run.createdAt} />,
};

export function Runs({ where, empty }: { where: Record<string, string | undefined>; empty: string }): VNode {
  return (
    <PagedTable
      from={withQuery("/invocations", where)}
      columns={COLUMNS}
      idOf={(run) => run.invocationId}
      empty={empty}
    />
  );
}

export function InvocationList(): VNode {
  const { status = "", connector = "" } = useRoute().query;
  const names =
    useLoad(() => getAll<Connector>("/connectors"), []).data?.map((each) => each.connectorName) ??
    [connector].filter(Boolean);
  const filter = (name: string) => (value: string) => go(here({ [name]: value, page: undefined }));
  return (
    <View title="Invocations" about="Each run of a connector, newest first, as it happens.">
      <Card>
        <div class="fields">
          <Select
            label="Status"
            none="Any"
            options={STATUSES.map((each) => [each, asWords(each)])}
            value={status}
            onChange={filter("status")}
          />
          <Select label="Connector" none="Any" options={names} value={connector} onChange={filter("connector")} />
        </div>
        <Runs
          where={{ status, connector }}
          empty={
            status || connector
              ? "No run matches. Widen the filters."
              : "Nothing has run yet. Approve a connector on a template, and upload an asset."
          }
        />
      </Card>
    </View>
  );
}
