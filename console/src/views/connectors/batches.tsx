// Operations on many runs or assets at once, and how far they have come.

import type { VNode } from "preact";
import { get, parseJson, path, send } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { BatchOperation, Connector, Page } from "../../api/types";
import { Action, Dialog, Input, Select, textIn } from "../../kit/controls";
import { asWords, count } from "../../kit/format";
import { Card, Loaded } from "../../kit/layout";
import { type Columns, Table } from "../../kit/table";
import { Badge, Prose, Time } from "../../kit/text";
import { eventsOf, Subject } from "./subject";

const KINDS = { retry: "Retry", cancel: "Cancel", backfill: "Back-fill" };

function resultOf({ counts, dryRun, error }: BatchOperation): string {
  const named = {
    [dryRun ? "would be queued" : "queued"]: counts.queued,
    cancelled: counts.cancelled,
    overtaken: counts.overtaken,
    "ruled out": counts.filteredOut,
    "done before": counts.skipped,
    "kept for a later retry": counts.kept,
  };
  const parts = Object.entries(named).flatMap(([name, number]) => (number > 0 ? [`${count(number)} ${name}`] : []));
  return [parts.join(", "), counts.keptBecause, error].filter(Boolean).join(". ");
}

const COLUMNS: Columns<BatchOperation> = {
  Operation: (each) => KINDS[each.kind] + (each.dryRun ? ", counting only" : ""),
  Status: (each) => <Badge status={each.status} />,
  Done: ({ counts }) => `${count(counts.done)} of ${count(counts.total)}`,
  Result: (each) => <Prose text={resultOf(each)} />,
  When: (each) => <Time at={each.createdAt} />,
  Action: ({ status, batchOperationId: id }) =>
    status === "RUNNING" && (
      <Action label="Stop" needs="write" work={() => send("POST", path`/batch-operations/${id}/stop`, {})} />
    ),
};

function RunFilter({ statuses, all }: { statuses: string[]; all: string }): VNode {
  return (
    <>
      <Select label="Status" name="status" none={all} options={statuses.map((each) => [each, asWords(each)])} />
      <Input label="Since" name="since" isOptional hint="An age such as 2h, a date in UTC, or a time." />
    </>
  );
}

function given(fields: FormData, name: string): string | undefined {
  return textIn(fields, name) || undefined;
}

function Starters({ connector }: { connector: Connector }): VNode {
  const start = (kind: string, request: object) =>
    send("POST", path`/connectors/${connector.connectorId}/${kind}`, request);
  const filter = (fields: FormData) => ({ status: given(fields, "status"), since: given(fields, "since") });
  const events = eventsOf(connector.connectorConfig.triggers ?? []).filter((event) =>
    /^(asset|file|derivedFile)\.(?!delete$)/.test(event),
  );
  const backfill = async (fields: FormData) =>
    start("backfill", {
      project: given(fields, "project"),
      event: given(fields, "event"),
      where: parseJson(given(fields, "where") ?? "{}"),
      skipSucceeded: !given(fields, "all"),
      dryRun: Boolean(given(fields, "count")),
    });
  return (
    <>
      <Dialog
        label="Retry many"
        needs="write"
        submits="Retry, oldest first"
        onSubmit={(fields) => start("retry", { ...filter(fields), latest: Boolean(given(fields, "latest")) })}
      >
        <RunFilter statuses={["FAILED", "DEPENDENCY_BLOCKED", "NOT_APPLICABLE"]} all="All that are undelivered" />
        <Select label="Version" name="latest" none="Each run's own" options={[["yes", "The latest"]]} />
      </Dialog>
      <Dialog
        label="Cancel many"
        needs="write"
        submits="Cancel the runs"
        onSubmit={(fields) => start("cancel", filter(fields))}
      >
        <RunFilter statuses={["QUEUED", "WAITING", "IN_PROGRESS", "FAILED"]} all="All that have not ended" />
      </Dialog>
      {events.length > 0 && (
        <Dialog label="Back-fill" needs="admin" submits="Start" onSubmit={backfill}>
          <Subject resource="project" />
          <Select label="Event" name="event" none="All those of a new asset" options={events} />
          <Input label="Where" name="where" isOptional hint="Conditions on attributes, as JSON, as in a filter." />
          <Select label="Assets" name="all" none="Those that it has not succeeded on" options={[["yes", "All"]]} />
          <Select label="Runs" name="count" none="Queue them" options={[["yes", "Only count them"]]} />
        </Dialog>
      )}
    </>
  );
}

export function Batches({ connector }: { connector: Connector }): VNode {
  const id = connector.connectorId;
  const latest = useLoad(() => get<Page<BatchOperation>>("/batch-operations", { connector: id, limit: 5 }), [id], true);
  return (
    <Card title="Many runs at once" actions={<Starters connector={connector} />}>
      <Loaded from={latest}>
        {({ items }) =>
          items.length > 0 && <Table rows={items} columns={COLUMNS} idOf={(each) => each.batchOperationId} empty="" />
        }
      </Loaded>
    </Card>
  );
}
