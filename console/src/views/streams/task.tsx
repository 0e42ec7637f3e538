// What connections and pipelines share: a state, a lag, and being started and stopped.

import type { ComponentChildren, VNode } from "preact";
import { get, path, send } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Task } from "../../api/types";
import { Action, Dialog, Select } from "../../kit/controls";
import { asWords, bytes, count, duration } from "../../kit/format";
import { Card, Loaded, View } from "../../kit/layout";
import type { Columns } from "../../kit/table";
import { Badge, Facts, Problem, Time } from "../../kit/text";

export function routeOf({ kind, metadata }: Task): string {
  return path`/${`${kind}s`}/${metadata.name}`;
}

export function stateOf({ status }: Task): string {
  return status?.actual_state ?? "STOPPED";
}

/** In records, and in time and in bytes of a log for a source that can tell. */
function lagOf({ status }: Task): string {
  const { lag = 0, lag_ms, lag_bytes } = status?.metrics ?? {};
  if (lag_ms === undefined) return count(lag);
  // A source that tells only the time has 0 records here, however far behind it is.
  const parts = [lag > 0 && count(lag), duration(lag_ms), lag_bytes && bytes(lag_bytes)];
  return parts.filter(Boolean).join(" · ");
}

export function taskColumns(own: Columns<Task>): Columns<Task> {
  return {
    Name: (task) => (
      <>
        <a href={`#${routeOf(task)}`}>{task.metadata.name}</a>
        <small>{task.metadata.description}</small>
      </>
    ),
    State: (task) => <Badge status={stateOf(task)} />,
    ...own,
    Records: ({ status }) => count(status?.metrics.records ?? 0),
    Lag: lagOf,
  };
}

function Switch({ task }: { task: Task }): VNode {
  const act = (verb: string, body?: unknown) => send("POST", `${routeOf(task)}/${verb}`, body);
  if (task.status?.target_state === "RUNNING")
    return <Action key="stop" label="Deactivate" needs="admin" work={() => act("deactivate")} />;
  if (task.spec.type?.toLowerCase() === "source" || task.status?.streams.length)
    return <Action key="start" label="Activate" needs="admin" isMain work={() => act("activate")} />;
  return (
    <Dialog
      label="Activate"
      needs="admin"
      isMain
      submits="Start"
      onSubmit={(fields) => act("activate", { startPosition: fields.get("start") || undefined })}
    >
      <Select
        label="Start from"
        name="start"
        none="Where its definition says"
        options={[
          ["earliest", "The oldest record"],
          ["latest", "The next record"],
        ]}
      />
    </Dialog>
  );
}

function figuresOf(task: Task): Record<string, ComponentChildren> {
  const { records = 0, records_out, late_records, state_bytes } = task.status?.metrics ?? {};
  return {
    Records: count(records),
    Lag: lagOf(task),
    "Began to fail": task.status?.failing_since && <Time at={task.status.failing_since} />,
    Written: records_out && count(records_out),
    Late: late_records && count(late_records),
    State: state_bytes === undefined ? undefined : bytes(state_bytes),
  };
}

type Props = {
  kind: string;
  id: string;
  facts?: (task: Task) => Record<string, ComponentChildren>;
  children: (task: Task) => ComponentChildren;
};

export function TaskView({ kind, id, facts, children }: Props): VNode {
  return (
    <Loaded from={useLoad(() => get<Task>(path`/${kind}/${id}`), [id], true)}>
      {(task) => (
        <View
          title={task.metadata.name}
          about={task.metadata.description}
          above={[[asWords(kind), `/${kind}`]]}
          state={<Badge status={stateOf(task)} />}
          actions={<Switch task={task} />}
        >
          {stateOf(task) !== "RUNNING" && <Problem of={task.status?.last_runtime_error} />}
          <Card>
            <Facts of={{ ...facts?.(task), ...figuresOf(task) }} />
          </Card>
          {children(task)}
        </View>
      )}
    </Loaded>
  );
}
