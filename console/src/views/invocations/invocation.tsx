import type { VNode } from "preact";
import { get, path, send } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Connector, Invocation } from "../../api/types";
import { Action, Dialog, Input, textIn } from "../../kit/controls";
import { asText, asWords } from "../../kit/format";
import { Card, Empty, Loaded, View } from "../../kit/layout";
import { Badge, Facts, Prose, Time } from "../../kit/text";
import { Runs, timeTaken } from "./list";
import { Timeline } from "./timeline";

function Retry({ run }: { run: Invocation }): VNode {
  const version =
    useLoad(() => get<Connector>(path`/connectors/${run.connectorId}`), [run.connectorId]).data?.version ?? 0;
  const [hasNewer, force] = [version > run.connectorVersion, Boolean(run.overtakenBy)];
  const retry = (how: object) => send("POST", path`/invocations/${run.invocationId}/retry`, { force, ...how });
  const asks = force ? "A later run has overtaken this one. Send its older data all the same?" : undefined;
  return (
    <>
      <Action label="Retry" needs="write" isMain={!hasNewer && !force} asks={asks} work={() => retry({})} />
      {hasNewer && (
        <Action
          label={`Retry on version ${version}`}
          needs="write"
          isMain={!force}
          asks={asks}
          work={() => retry({ latest: true })}
        />
      )}
      {!force && (
        <Dialog
          label="Choose a step"
          needs="write"
          submits="Go on from there"
          onSubmit={(fields) => retry({ latest: true, fromStep: Number(textIn(fields, "step")) })}
        >
          <Input label="Step" name="step" starts="1" hint="Its number in the connector as it is now." />
        </Dialog>
      )}
    </>
  );
}

function Shown({ run }: { run: Invocation }): VNode {
  const subject = run.assetId
    ? path`#/projects/${run.projectId}/assets/${run.assetId}`
    : run.streamId
      ? path`#/streams/${run.streamId}`
      : path`#/projects/${run.projectId}`;
  const cancel = () => send("POST", path`/invocations/${run.invocationId}/cancel`);
  const actions = (
    <>
      {(["FAILED", "DEPENDENCY_BLOCKED"].includes(run.status) || run.replayable || run.overtakenBy) && run.endedAt && (
        <Retry run={run} />
      )}
      {!run.endedAt && <Action label="Cancel" needs="write" asks="Cancel this run?" work={cancel} />}
      {run.replayable && <Action label="Give up" needs="write" asks="Keep this run out of replays?" work={cancel} />}
    </>
  );
  const facts = {
    Connector: (
      <a href={path`#/connectors/${run.connectorId}`}>
        {run.connectorName}, version {run.connectorVersion}
      </a>
    ),
    Event: run.event,
    On: (run.projectId || run.streamId) && (
      <a href={subject}>{run.filePath ?? (run.assetId ? "The asset" : run.streamId ? "The stream" : "The project")}</a>
    ),
    Created: <Time at={run.createdAt} />,
    "Waiting for": run.waitingFor && <Prose text={run.waitingFor} />,
    "Next try": run.nextTryAt && <Time at={run.nextTryAt} isAhead />,
    Took: timeTaken(run),
    "Overtaken by": run.overtakenBy && <a href={path`#/invocations/${run.overtakenBy}`}>A later run</a>,
    ...Object.fromEntries(Object.entries(run.context ?? {}).map(([name, value]) => [asWords(name), asText(value)])),
  };
  return (
    <View
      title={run.connectorName}
      about={run.invocationId}
      above={[["Invocations", "/invocations"]]}
      state={<Badge status={run.status} />}
      actions={actions}
    >
      <Card>
        <Facts of={facts} />
      </Card>
      <Card title="Steps">
        <Timeline of={run} />
        {!run.steps?.length && (
          <Empty
            text={run.endedAt ? "It ran no step of its own, or its trace has expired." : "No step has been tried yet."}
          />
        )}
      </Card>
      <Card title="All runs of the same event">
        <Runs where={{ lifecycle: run.lifecycleId }} empty="They have expired." />
      </Card>
    </View>
  );
}

export function InvocationView({ id }: { id: string }): VNode {
  return (
    <Loaded from={useLoad(() => get<Invocation>(path`/invocations/${id}`), [id], true)}>
      {(run) => <Shown run={run} />}
    </Loaded>
  );
}
