/**
 * What a source keeps beside its state, if that would be too large to hand over with each poll.
 *
 * Changes are made in a `poll`, and are stored with its records or not at all. One poll may write 64 MiB. Entries go
 * when the state is reset. A `name` has at most 256 bytes.
 */

import * as raw from "stepwell:plugin/entries@1.1.0";
import { type Bytes, toBytes } from "./bytes.ts";
import { hosted } from "./failure.ts";

/** The entry, with the changes of the poll under way. Empty if there is none. */
export function get(name: string): Uint8Array {
  return hosted(() => raw.get(name));
}

/** Replaces the entry. No bytes remove it. */
export function set(name: string, value: Bytes): void {
  const bytes = toBytes(value);
  hosted(() => raw.set(name, bytes));
}

/** Adds to the entry's end, at a cost that does not grow with the entry. */
export function append(name: string, data: Bytes): void {
  const bytes = toBytes(data);
  hosted(() => raw.append(name, bytes));
}
