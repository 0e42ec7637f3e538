// Runs that a user starts: a dry one, one on demand, and a schedule's ahead of its time.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { parseJson, path, send, withQuery } from "../../api/client";
import type { Connector, ConnectorConfig, Outcome, Trigger, Values } from "../../api/types";
import { Action, Dialog, Form, Input, Select, type Submit, textIn } from "../../kit/controls";
import { Card, Empty } from "../../kit/layout";
import { go } from "../../kit/route";
import { Timeline } from "../invocations/timeline";
import { eventsOf, Parameters, parametersOf, resourceOf, runRequest, Subject } from "./subject";

const MESSAGES: Record<string, string> = { "stream.record": "Record", "webhook.delivery": "Body" };

/** Of a spec that is still being typed, and may have any shape. */
function triggersIn(read: () => unknown): Trigger[] | undefined {
  try {
    const spec = read() as ConnectorConfig & { connectorConfig?: ConnectorConfig };
    return (spec.connectorConfig ?? spec).triggers?.filter(Boolean) ?? [];
  } catch {
    return undefined;
  }
}

export function DryRun({ read }: { read: () => unknown }): VNode {
  const [[chosen, choose], [runs, setRuns], [last]] = [
    useState(""),
    useState<Outcome[]>([]),
    useState({ triggers: [] as Trigger[] }),
  ];
  last.triggers = triggersIn(read) ?? last.triggers;
  const events = eventsOf(last.triggers);
  const event = events.includes(chosen) ? chosen : events[0];
  if (!event)
    return (
      <Card title="Dry run">
        <Empty text="Give it a trigger, and see here what it would send." />
      </Card>
    );
  const [resource, parameters] = [resourceOf(last.triggers, event), parametersOf(last.triggers, event)];
  const message = MESSAGES[event];
  const run: Submit = async (fields) => {
    setRuns([]);
    const record = message ? parseJson(textIn(fields, "record")) : undefined;
    setRuns(
      (
        await send<{ invocations: Outcome[] }>("POST", "/dry-runs", {
          connector: read(),
          event,
          record,
          ...runRequest(fields, parameters),
        })
      ).invocations,
    );
    return "Nothing was sent or saved.";
  };
  return (
    <Card title="Dry run">
      <Form submits="Show the requests" onSubmit={run}>
        <div class="fields">
          <Select label="Event" options={events} value={event} onChange={choose} />
          {message && <Input label={`${message}, as JSON`} name="record" starts="{}" />}
          {resource && <Subject resource={resource} />}
          <Parameters all={parameters} />
        </div>
      </Form>
      {runs.map((each) => (
        <Timeline key={each.invocationId} of={each} isDryRun />
      ))}
    </Card>
  );
}

/** Starts runs, and shows them. */
async function trigger({ connectorId, connectorName }: Connector, request: Values): Promise<void> {
  const { invocationIds: ids } = await send<{ invocationIds: string[] }>(
    "POST",
    path`/connectors/${connectorId}/trigger`,
    request,
  );
  go(ids.length === 1 ? path`/invocations/${ids[0]}` : withQuery("/invocations", { connector: connectorName }));
}

export function RunNow({ connector, schedule }: { connector: Connector; schedule: number }): VNode {
  return <Action label="Run now" needs="write" work={() => trigger(connector, { schedule })} />;
}

export function RunOnDemand({ connector }: { connector: Connector }): VNode | null {
  const [[chosen, choose], triggers] = [useState(""), connector.connectorConfig.triggers ?? []];
  const events = eventsOf(triggers).filter((event) => event.endsWith(".onDemand"));
  const event = chosen || events[0];
  if (!event) return null;
  const parameters = parametersOf(triggers, event);
  const run: Submit = (fields) => trigger(connector, runRequest(fields, parameters));
  return (
    <Dialog label="Run on demand" needs="write" submits="Run" onSubmit={run}>
      {events.length > 1 && <Select label="Event" options={events} value={event} onChange={choose} />}
      <Subject resource={event.split(".")[0] ?? ""} />
      <Parameters all={parameters} />
    </Dialog>
  );
}
