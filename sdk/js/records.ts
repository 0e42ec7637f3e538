/** Adding records to a source's poll, setting them aside, and having the host decode them. */

import * as raw from "stepwell:plugin/records@1.1.0";
import { z } from "zod";
import { type Bytes, toBytes, toCount, toMilliseconds } from "./bytes.ts";
import type { Format } from "./connection.ts";
import { Content } from "./content.ts";
import { hosted } from "./failure.ts";
import { Resource } from "./handle.ts";
import { asText, type JsonObject, parseExact } from "./json.ts";

/** An index of the settings' `mappings`. The default is 0, which is the only one without `sharedInstance`. */
type OfMapping = { mapping?: number };

const textOf = (metadata: JsonObject | undefined) => (metadata === undefined ? undefined : asText(metadata));

/** Adds a record to the `poll` or `receive` under way. `metadata` has the keys that the source lists. */
export function emit(value: JsonObject, { mapping = 0, metadata }: OfMapping & { metadata?: JsonObject } = {}): void {
  const [text, metadataText] = [asText(value), textOf(metadata)];
  hosted(() => raw.emit(mapping, text, metadataText));
}

/** Keeps what cannot be read or is refused. `cause` has the fix too. Fails unless `parse-error-policy` is `IGNORE`. */
export function setAside(message: Bytes, cause: string, { mapping = 0 }: OfMapping = {}): void {
  hosted(() => raw.setAside(mapping, toBytes(message), cause));
}

/** Says how far a source is behind, in what it can tell. */
export function setLag(lag: OfMapping & { records?: number | bigint; milliseconds?: number }): void {
  const { mapping = 0, records, milliseconds } = lag;
  const count = records === undefined ? undefined : toCount(Math.max(0, Number(records)));
  raw.setLag(mapping, count, milliseconds === undefined ? undefined : toMilliseconds(milliseconds));
}

/** Says how many bytes of the far side's log a source has yet to read. Less than 0 counts as 0. */
export function setLagBytes(bytes: number | bigint, { mapping = 0 }: OfMapping = {}): void {
  raw.setLagBytes(mapping, toCount(bytes < 0 ? 0 : bytes));
}

/** Makes a mapping's records of bytes, which stay in the host. What cannot be read is a record that does not fit. */
export class Decoder extends Resource<raw.Decoder> {
  /** `format` is usually that of the settings or the mapping. One that is wrong throws a `Problem`. */
  constructor(format: Format, { mapping = 0 }: OfMapping = {}) {
    super(
      hosted(() => raw.Decoder.open(mapping, JSON.stringify(format))),
      "decoder",
    );
  }

  /** Adds the one record that a message holds. `name` is what an error calls the message. */
  emitMessage(name: string, message: Bytes, metadata?: JsonObject): void {
    hosted(() => this.handle.raw.emitMessage(name, toBytes(message), textOf(metadata)));
  }

  /** Turns to a file of records, which may be packed with gzip or Zstandard. */
  start(name: string, file: Content): void {
    hosted(() => this.handle.raw.start(name, Content.take(file)));
  }

  /** Adds up to `max` of the file's next records, and gives how many. `undefined` once it has no more. */
  emit(max: number, metadata?: JsonObject): number | undefined {
    return hosted(() => this.handle.raw.emit(max, textOf(metadata)));
  }

  /** Passes over this many records, to go on where a stored state has left off. */
  skip(count: number): void {
    hosted(() => this.handle.raw.skip(toCount(count)));
  }

  /** Up to `max` of the next records, with a `bigint` for an integer that is too long for a number. Empty at the end. */
  read<T = Record<string, unknown>>(max: number, schema?: z.ZodType<T>): T[] {
    return this.readTexts(max).map((text) => parseExact(text, schema));
  }

  /** Like `read`, as JSON text. */
  readTexts(max: number): string[] {
    return [...hosted(() => this.handle.raw.read(max))];
  }
}

const optional = (description: string) => z.string().optional().describe(description);

/** The properties that the host decodes by. Spread them into a source's own, so that they are listed. */
export const formatProperties = {
  format: optional("`json` (the default), `csv`, `avro`, or `raw` (a message or a line is the one field)."),
  "csv.field-delimiter": optional(
    "One character, or `tab`. The default is whichever of `,`, `;`, `|` and a tab fits a file, and `,` in a message.",
  ),
  "csv.header": optional(
    "`false` if a file's first row is data. Its cells, like a message's, are then the fields in order.",
  ),
  "csv.encoding": optional("Such as `shift_jis`. The default is UTF-8, UTF-16 or Windows-1252, whichever fits."),
  "csv.null-literal": optional("A cell with this text is null, as an empty one is."),
  "avro.schema": optional(
    "The schema that messages were written with, as JSON. The default is made from the fields. A file has its own.",
  ),
};
