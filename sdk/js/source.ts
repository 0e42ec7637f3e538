/** `#stepwell/source`: write a source as a zod schema and a few methods. Its features follow from those that it has. */

import type * as raw from "stepwell:plugin/source@1.1.0";
import type * as rawSplits from "stepwell:plugin/source-splits@1.1.0";
import type { z } from "zod";
import { toMilliseconds } from "./bytes.ts";
import type { Awaitable, Connector, Settings, StreamField } from "./connection.ts";
import { decodeState, describe, encodeState, Instance, lacks } from "./connection.ts";
import { Failure } from "./failure.ts";
import { asText, type JsonObject } from "./json.ts";
import { adopt } from "./memory.ts";

export * from "./common.ts";
export type { Format, Mapping, Settings, StreamField } from "./connection.ts";
export * as entries from "./entries.ts";
export { Problem } from "./failure.ts";
export * as records from "./records.ts";
export { Decoder, formatProperties } from "./records.ts";

/** One record. `metadata` has the keys that the source lists. */
export type Event = { value: JsonObject; metadata?: JsonObject };

export interface Polled<State = unknown> {
  events?: Event[];
  /** Stored in one transaction with the records. Without it, the last one stays. */
  state?: State;
  /** How long to wait before the next poll. Null if there will never be more. */
  waitMs: number | null;
}

/** A shard, a partition or a file. It starts once those in `after` have ended. */
export type Split = { id: string; spec?: unknown; after?: string[] };

/** A split that the host has stored. `state` is its last one, once it has ended. */
export type KnownSplit<State = unknown> = Required<Split> & { hasEnded: boolean; state: State | undefined };

export interface Plan {
  /** To be started in this order. One whose id is known stays as it is. */
  add?: Split[];
  /** Splits that have ended, and that need not be remembered. */
  forget?: string[];
  /** How many may run at a time. The default is all. */
  atOnce?: number;
  /** The host also asks when the last split has ended. */
  askAgainMs?: number;
}

/** A page of what a source could read. A `specifier` has the properties that select it. */
export interface Discovered {
  resources: {
    specifier: Record<string, string>;
    fields: StreamField[];
    primaryKey?: string[];
    isChangeStream?: boolean;
  }[];
  /** For the next call, if there is more. */
  next?: string;
}

export interface Source<Properties extends z.ZodType = z.ZodType, State = unknown, Self = unknown>
  extends Connector<Properties, State, Self> {
  /** The SQL type of each key of its events' metadata. */
  metadata?: Record<string, string>;
  /** One instance serves all of a connection's streams. */
  sharedInstance?: boolean;
  /** The next records. After a failure, the source is opened afresh from its last stored state. */
  poll?(self: Self): Awaitable<Polled<NoInfer<State>>>;
  /** In place of `poll`: the records in a request to the connection's `/events`, whose key its `field.secret` names. */
  receive?(self: Self, body: Uint8Array): Awaitable<Event[]>;
  /** The poll that gave this state is durable: acknowledge its messages. */
  committed?(self: Self, state: State | undefined): Awaitable<void>;
  /** Plans the work, in the instance that has no `split`. */
  listSplits?(self: Self, known: KnownSplit<State>[]): Awaitable<Plan>;
  /** Finds what there is to read. */
  discover?(self: Self, next: string | undefined): Awaitable<Discovered>;
}

/** Gives the methods the types of `properties`, `state` and what `open` returns. */
export function source<Properties extends z.ZodType, State = unknown, Self = Settings<z.output<Properties>, State>>(
  definition: Source<Properties, State, Self>,
): Source<Properties, State, Self> {
  return definition;
}

function eventsForHost(events: Event[] = []): raw.Event[] {
  return events.map(({ value, metadata }) => {
    if (value === undefined) throw new TypeError("an event has no `value`; give each as { value: record }");
    return { value: asText(value), metadata: metadata === undefined ? undefined : asText(metadata) };
  });
}

function planForHost({ add = [], forget = [], atOnce = 0, askAgainMs }: Plan): rawSplits.Plan {
  return {
    add: add.map(({ id, spec = null, after = [] }) => {
      return { id: String(id), spec: JSON.stringify(spec), after: after.map(String) };
    }),
    forget: forget.map(String),
    atOnce,
    askAgainMs: askAgainMs === undefined ? undefined : toMilliseconds(askAgainMs),
  };
}

function describeSource(source: Source): object {
  const { type, poll, receive, metadata, sharedInstance, listSplits, discover } = source;
  if (!poll === !receive) throw new TypeError(`the source \`${type}\` must have either \`poll\` or \`receive\``);
  const described = describe(source, { "shared-instance": sharedInstance, splits: listSplits, discover });
  return { ...described, metadata, receives: receive && true };
}

/** The default export of a project's plugin.ts or plugin.js. */
export function plugin(name: string, version: string, ...sources: Source[]) {
  const description = JSON.stringify({ name, version, sources: sources.map(describeSource) });
  const instance = new Instance(sources);
  let stored: Uint8Array = new Uint8Array();

  function open(settings: string, state: Uint8Array | undefined): Promise<void> {
    stored = state ?? new Uint8Array();
    return instance.open(settings, state);
  }

  const poll = (): Promise<raw.Polled> =>
    instance.call("poll", async (source, self) => {
      const polled = await (source.poll ? source.poll(self) : lacks("poll"));
      if (polled?.waitMs === undefined) throw new TypeError("`poll` must return `waitMs`, or null for it at the end");
      if (polled.state !== undefined) stored = encodeState(polled.state);
      const waitMs = polled.waitMs === null ? undefined : toMilliseconds(polled.waitMs);
      return { events: eventsForHost(polled.events), state: stored, waitMs };
    });

  const receive = (body: Uint8Array): Promise<raw.Event[]> =>
    instance.call("receive", async (source, self) => {
      if (!source.receive) throw Failure.invalidConfig("this source takes no requests");
      return eventsForHost(await source.receive(self, adopt(body)));
    });

  const committed = (state: Uint8Array): Promise<void> =>
    instance.call("committed", async (source, self) => {
      await source.committed?.(self, decodeState(source, state));
    });

  const listSplits = (given: rawSplits.KnownSplit[]): Promise<rawSplits.Plan> =>
    instance.call("listSplits", async (source, self) => {
      const known = Array.from(given, ({ split: { id, spec, after }, endedWith }) => {
        const [hasEnded, state] = [endedWith !== undefined, decodeState(source, endedWith)];
        return { id, spec: JSON.parse(spec), after: [...after], hasEnded, state };
      });
      return planForHost(await (source.listSplits ? source.listSplits(self, known) : lacks("listSplits")));
    });

  const discover = (next: string | undefined): Promise<string> =>
    instance.call("discover", async (source, self) => {
      return JSON.stringify(await (source.discover ? source.discover(self, next) : lacks("discover")));
    });

  return {
    source: { describe: () => description, open, poll, receive },
    sourceCommits: { committed },
    sourceSplits: { listSplits },
    farSide: { check: () => instance.check(), discover, forget: () => instance.forget() },
  };
}
