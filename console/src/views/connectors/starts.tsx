// What starts a connector from outside the record, and what it remembers between runs.

import type { VNode } from "preact";
import { get, parseJson, path, send } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Connector, Values } from "../../api/types";
import { Action, Dialog, Input, textIn } from "../../kit/controls";
import { indented } from "../../kit/format";
import { Card, Empty, Loaded } from "../../kit/layout";
import { Table } from "../../kit/table";
import { Code, Facts, Time } from "../../kit/text";
import { RunNow } from "./runs";
import { eventsOf } from "./subject";

export function Starts({ connector }: { connector: Connector }): VNode | null {
  const schedules = (connector.schedules ?? []).map((each, index) => ({ ...each, number: index + 1 }));
  const hasWebhook = eventsOf(connector.connectorConfig.triggers ?? []).includes("webhook.delivery");
  if (schedules.length === 0 && !hasWebhook) return null;
  const url = new URL(path`v1/hooks/${connector.connectorName}`, location.href).href;
  return (
    <Card>
      {hasWebhook && <Facts of={{ Webhook: <code>POST {url}</code> }} />}
      {schedules.length > 0 && (
        <Table
          rows={schedules}
          empty=""
          columns={{
            Schedule: (each) => <code>{each.times}</code>,
            "Next run": (each) => (each.nextAt ? <Time at={each.nextAt} isAhead /> : "Never"),
            Action: (each) => <RunNow connector={connector} schedule={each.number} />,
          }}
        />
      )}
    </Card>
  );
}

export function State({ connector }: { connector: Connector }): VNode {
  const target = path`/connectors/${connector.connectorId}/state`;
  const actions = (
    <>
      <Dialog
        label="Set values"
        needs="admin"
        submits="Set"
        onSubmit={async (fields) => send("PATCH", target, { state: parseJson(textIn(fields, "state")) })}
      >
        <Input label="Names and values, as JSON" name="state" starts="{}" hint="Others stay. Null removes one." />
      </Dialog>
      <Action
        label="Reset"
        needs="admin"
        asks="Remove all of $state, so that the next run is like the first?"
        work={() => send("DELETE", target)}
      />
    </>
  );
  return (
    <Card title="$state" actions={actions}>
      <Loaded from={useLoad(() => get<{ state: Values }>(target), [target], true)}>
        {({ state }) =>
          Object.keys(state).length > 0 ? (
            <Code text={indented(state)} />
          ) : (
            <Empty text="Nothing is kept. A step keeps a value by mapping it to `$state.NAME`." />
          )
        }
      </Loaded>
    </Card>
  );
}
