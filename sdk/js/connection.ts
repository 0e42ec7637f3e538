/** What sources and sinks share. */

import type { Problem as RawProblem } from "stepwell:plugin/connection@1.1.0";
import type { z } from "zod";
import { toBytes, toText } from "./bytes.ts";
import { Failure, Problem } from "./failure.ts";
import { fetch } from "./fetch.ts";
import { closingAfter } from "./handle.ts";
import { explain } from "./json.ts";
import { type Declared, schemaOf } from "./schema.ts";
import { forHost, recognise, reportFault } from "./uncaught.ts";

globalThis.fetch = fetch;

export type Awaitable<T> = T | Promise<T>;

/** A field of the records that a connection moves. `type` is SQL, such as `STRING` or `INT NOT NULL`. */
export type StreamField = { name: string; type: string };

/** Properties that say how the host decodes or encodes. Others are passed over. */
export type Format = Record<string, string | undefined>;

/** One of the streams that an instance serves. */
export interface Mapping<Properties> {
  /** A UUID that stays the same until the connection's state is reset. */
  id: string;
  stream: string;
  /** The connection's, with the mapping's `external_resource_specifier` laid over them. */
  properties: Properties;
  /** All the properties as text, also those that the schema lacks. */
  format: Format;
  /** Null while a file is checked without its stream. */
  fields: StreamField[] | null;
  /** The same, or on a change stream those of `after`. */
  rowFields: StreamField[] | null;
  /** Its records are then `op`, `before` and `after`. */
  isChangeStream: boolean;
  primaryKey: string[];
}

/** What a source or a sink is opened with. */
export interface Settings<Properties, State = unknown> extends Mapping<Properties> {
  /** The connection's name. */
  name: string;
  /** What was last stored. */
  state: State | undefined;
  /** With `sharedInstance`, each of the connection's streams. Otherwise the instance's own. */
  mappings: Mapping<Properties>[];
  /** With `listSplits`, the instance's split. Null in the one that plans them. */
  split: { id: string; spec: unknown } | null;
  /** When the connection was last activated. Null unless it is opened to move records. */
  activatedMs: number | null;
}

/** Each method is given `self`, which is what `open` has returned. What the WIT says of a function holds for it. */
export interface Connector<Properties extends z.ZodType, State, Self> extends Declared {
  /** What connections give as their `connector`. */
  type: string;
  /** Each is text. */
  properties: Properties;
  examples: z.input<Properties>[];
  /** The state is stored as JSON, with a `bigint` as text that `z.coerce.bigint()` reads. */
  state?: z.ZodType<State>;
  /** No crash makes it deliver a record twice, which `stepwell plugin test` then holds it to. */
  exactlyOnce?: boolean;
  /** It also checks files, so it may send nothing. It may throw a `Problem`. Without it, `self` is the settings. */
  open?(settings: Settings<z.output<Properties>, State>): Awaitable<Self>;
  /** Logs in, and says what the far side lacks. */
  check?(self: Self): Awaitable<RawProblem[]>;
  /** The connection is about to be deleted or reset: remove what it has made on the far side. */
  forget?(self: Self): Awaitable<void>;
}

type Any = Connector<z.ZodType, unknown, unknown>;

export function encodeState(state: unknown): Uint8Array {
  return toBytes(JSON.stringify(state, (_, value) => (typeof value === "bigint" ? String(value) : value)) ?? "");
}

export function decodeState({ state: schema }: Any, bytes: Uint8Array | undefined): unknown {
  if (!bytes?.length) return undefined;
  const fix = "go back to the plugin that stored it, or reset the connection's state";
  let state: unknown;
  try {
    state = JSON.parse(toText(bytes));
  } catch {
    throw new Problem("", "the stored state is not JSON", fix);
  }
  const parsed = schema?.safeParse(state);
  if (parsed?.error) throw new Problem("", `the stored state does not fit: ${explain(parsed.error)}`, fix);
  return parsed ? parsed.data : state;
}

function mappingOf(connector: Any, given: Mapping<Format>): Mapping<unknown> {
  const parsed = connector.properties.safeParse(given.properties);
  if (parsed.success) return { ...given, properties: parsed.data, format: given.properties };
  const property = String(parsed.error.issues[0]?.path[0] ?? "");
  throw new Problem(property, `the properties do not fit: ${explain(parsed.error)}`, "correct them");
}

function problemOf(thrown: unknown): RawProblem {
  const error = recognise(thrown);
  if (error instanceof Problem) return { property: error.property, cause: error.cause, fix: error.fix };
  if (error) return { property: "", cause: error.message, fix: "correct the connection" };
  return { property: "", cause: reportFault(thrown), fix: "this is a fault in the plugin" };
}

/** For a method that the host calls, and the plugin has left out. */
export function lacks(method: string): never {
  const message = `the plugin lacks the method \`${method}\`; this is a fault in the plugin`;
  throw new Failure("other", "NotImplemented", message);
}

/** Its entry in the description. `has` says which of the features of its own kind it has. */
export function describe(connector: Any, has: Record<string, unknown>): object {
  const { type, examples, check, forget, exactlyOnce } = connector;
  const all = Object.entries({ ...has, check, forget, "exactly-once": exactlyOnce });
  const features = all.filter(([, isThere]) => isThere).map(([feature]) => feature);
  return { type, examples, features, schema: schemaOf(connector.properties, connector) };
}

/** The source or sink that this instance has become. Its promises reject with what the WIT wants. */
export class Instance<Kind extends Any> {
  readonly #connectors: Kind[];
  #opened: { connector: Kind; self: unknown } | undefined;

  constructor(connectors: Kind[]) {
    this.#connectors = connectors;
  }

  async open(text: string, state: Uint8Array | undefined): Promise<void> {
    try {
      const given: Settings<Format> & { connector: string } = JSON.parse(text);
      const connector = this.#connectors.find(({ type }) => type === given.connector);
      if (!connector) throw new Problem("", `this plugin has no connector ${given.connector}`, "name one that it has");
      const settings = {
        ...given,
        ...mappingOf(connector, given),
        mappings: given.mappings.map((mapping) => mappingOf(connector, mapping)),
        state: decodeState(connector, state),
      };
      this.#opened = { connector, self: connector.open ? await connector.open(settings) : settings };
    } catch (thrown) {
      throw problemOf(thrown);
    }
  }

  async call<T>(method: string, call: (connector: Kind, self: unknown) => Awaitable<T>): Promise<T> {
    try {
      const opened = this.#opened;
      if (!opened) throw Failure.invalidConfig("it has not been opened");
      return await closingAfter(method, () => call(opened.connector, opened.self));
    } catch (thrown) {
      throw forHost(thrown);
    }
  }

  check(): Promise<RawProblem[]> {
    return this.call("check", async (connector, self) => {
      const problems = await (connector.check ? connector.check(self) : lacks("check"));
      return problems.map(({ property = "", cause, fix }) => ({ property, cause, fix }));
    });
  }

  forget(): Promise<void> {
    return this.call("forget", async (connector, self) => {
      await (connector.forget ? connector.forget(self) : lacks("forget"));
    });
  }
}
