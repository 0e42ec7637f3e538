import { Content as Raw } from "stepwell:plugin/types@1.1.0";
import { asNumber, hosted } from "./failure.ts";

/** The engine may lack `Symbol.dispose`, and the bindings then use this. */
const DISPOSE = Symbol.dispose ?? Symbol.for("dispose");

/** Gives a handle back at once, since the collector may not run before the limit on handles is met. */
export function release(handle: object): void {
  (handle as Record<symbol, () => void>)[DISPOSE]?.();
}

/** Bytes of any size that stay outside the plugin. Iterate over it for its chunks, or hand it on. It is read once. */
export class Content {
  readonly raw: Raw;

  constructor(source: Raw | Uint8Array | string) {
    const bytes = typeof source === "string" ? new TextEncoder().encode(source) : source;
    this.raw = bytes instanceof Uint8Array ? Raw.fromBytes(bytes) : bytes;
  }

  /** How many bytes are left, when that is known. */
  get size(): number | undefined {
    return asNumber(this.raw.size());
  }

  *[Symbol.iterator](): Generator<Uint8Array> {
    const next = () => hosted(() => this.raw.read(1 << 18));
    try {
      for (let chunk = next(); chunk.length > 0; chunk = next()) yield chunk;
    } finally {
      release(this.raw);
    }
  }

  /** Brings all of it into memory. */
  bytes(): Uint8Array {
    const chunks = [...this];
    const whole = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
    let offset = 0;
    for (const chunk of chunks) {
      whole.set(chunk, offset);
      offset += chunk.length;
    }
    return whole;
  }

  text(): string {
    return new TextDecoder().decode(this.bytes());
  }
}
