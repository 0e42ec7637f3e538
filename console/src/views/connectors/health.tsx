import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { path, send } from "../../api/client";
import type { Connector, Replayed } from "../../api/types";
import { Action } from "../../kit/controls";
import { count } from "../../kit/format";
import { Warnings } from "../../kit/text";

/** Its status, unless that would hide what it has not delivered. */
export function conditionOf({ status, health }: Connector): string {
  return status === "READY" && health !== "OK" ? health : status;
}

function leftOut({ overtaken, filteredOut, keptBecause }: Replayed): string[] {
  return [
    overtaken ? `Not sent, since later runs have overtaken them: ${count(overtaken)}.` : "",
    filteredOut ? `Not sent, since the filter no longer passes them: ${count(filteredOut)}.` : "",
    keptBecause ? `Some runs are kept for a later replay. The first is ${keptBecause}` : "",
  ].filter(Boolean);
}

export function Health({ of }: { of: Connector }): VNode {
  const { connectorId, status, health, missed, failed } = of;
  const [notes, setNotes] = useState<string[]>([]);
  const [isTripped, undelivered] = [status === "FAILURE_COUNT_EXCEEDED", missed + failed];
  const enable = (replay: boolean) => async () => {
    setNotes(leftOut(await send<Replayed>("POST", path`/connectors/${connectorId}/enable`, { replay })));
  };
  const isStuck = health === "INVALID" || health === "BACKLOG_FULL";
  return (
    <>
      {(isTripped || undelivered > 0) && (
        <div class="notice row bad">
          <p class="wide">
            {isTripped && "Its failure policy has disabled it. "}Failed runs: {count(failed)}. Missed events:{" "}
            {count(missed)}.
          </p>
          {isTripped && <Action label="Enable" needs="admin" work={enable(false)} />}
          {undelivered > 0 && (
            <Action label={isTripped ? "Enable and replay" : "Replay"} needs="admin" isMain work={enable(true)} />
          )}
        </div>
      )}
      <Warnings all={[...(isStuck ? of.problems.slice(0, 1) : []), ...(of.outages ?? []), ...of.warnings, ...notes]} />
    </>
  );
}
