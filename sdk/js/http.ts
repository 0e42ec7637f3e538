/** HTTP to the origins that the config names. The host adds the credentials, as it does for `fetch`. */

import * as call from "stepwell:plugin/call@1.1.0";
import * as raw from "stepwell:plugin/http@1.1.0";
import type { z } from "zod";
import { Content, release } from "./content.ts";
import { asNumber, Failure, hosted } from "./failure.ts";
import { parse } from "./json.ts";
import { done, type Outcome } from "./outcome.ts";

export { keptSecret } from "stepwell:plugin/http@1.1.0";

/** 429, 500, 502, 503 and 504 are retryable. */
function failureOf(label: string, status: number, body: string, retryAfterMs?: number): Failure {
  const kind = [429, 500, 502, 503, 504].includes(status) ? "retryable" : "permanent";
  const excerpt = body.slice(0, 400).replace(/\s+/g, " ").trim();
  return new Failure(kind, `Http${status}`, `${label} answered ${status}${excerpt && `: ${excerpt}`}`, retryAfterMs);
}

/** The JSON in an answer of `fetch`. It fails as `Response` does, on a status other than 2xx or a body that does not fit. */
export async function jsonOf<T = unknown>(response: globalThis.Response, schema?: z.ZodType<T>): Promise<T> {
  const text = new TextDecoder().decode(await response.arrayBuffer());
  if (response.ok) return parse(text, schema);
  const asked = response.headers.get("retry-after") ?? "";
  const wait = /^\d+$/.test(asked) ? Number(asked) * 1000 : Date.parse(asked) - Date.now();
  throw failureOf(response.url.replace(/\?.*/, ""), response.status, text, wait > 0 ? wait : undefined);
}

/** An answer of any status. */
export class Response {
  readonly status: number;
  readonly ok: boolean;
  /** Their names are in lower case. */
  readonly headers: [string, string][];
  /** To read in chunks or pass on. */
  readonly body: Content;
  readonly #retryAfterMs: number | undefined;
  readonly #label: string;

  constructor(answer: raw.Response, label: string) {
    this.status = answer.status();
    this.ok = this.status >= 200 && this.status < 300;
    this.headers = answer.headers();
    this.body = new Content(answer.body());
    this.#retryAfterMs = asNumber(answer.retryAfterMs());
    this.#label = label;
    release(answer);
  }

  header(name: string): string | undefined {
    return this.headers.find(([key]) => key === name.toLowerCase())?.[1];
  }

  /** Fails as permanent unless the body is JSON that fits the schema. */
  json<T = unknown>(schema?: z.ZodType<T>): T {
    return parse(this.body.text(), schema);
  }

  /** The failure that its status stands for. */
  failure(body: string): Failure {
    return failureOf(this.#label, this.status, body, this.#retryAfterMs);
  }

  throwForStatus(): this {
    if (!this.ok) throw this.failure(this.body.text());
    return this;
  }

  /** Makes this answer the step's response, and fails unless its status is 2xx. */
  intoOutcome(): Outcome {
    const text = this.body.text();
    call.setResponseHead(this.status, this.headers);
    try {
      JSON.parse(text);
      call.setResponse(text);
    } catch {
      call.setResponse(JSON.stringify(text.trim() ? text : null));
    }
    if (!this.ok) throw this.failure(text);
    return done;
  }
}

/** A request being put together. Unlike `fetch`, it can stream a file, and have its body signed. */
export class Request {
  readonly raw: raw.Request;
  /** Names it in messages. The query is left out, as it may be private. */
  label: string;

  /** `url` is percent-encoded already. */
  constructor(method: string, url: string) {
    this.raw = new raw.Request(method, url);
    this.label = `${method} ${url.replace(/\?.*/, "")}`;
  }

  header(name: string, value: string): this {
    this.raw.setHeader(name, value);
    return this;
  }

  body(body: Content | Uint8Array | string): this {
    this.raw.setBody((body instanceof Content ? body : new Content(body)).raw);
    return this;
  }

  jsonText(text: string): this {
    return this.header("content-type", "application/json").body(text);
  }

  json(value: unknown): this {
    return this.jsonText(JSON.stringify(value));
  }

  /** Sends the step's key, so that the far side can tell a retry from a new request. */
  idempotent(): this {
    return this.header("idempotency-key", call.idempotencyKey());
  }

  /** Has the host sign the body with HMAC-SHA256. `key` is usually a `${secret.x}`. */
  sign(signature: Pick<raw.Signature, "header" | "key"> & Partial<raw.Signature>): this {
    this.raw.sign({ signedPrefix: "", headerPrefix: "", encoding: "hex", ...signature });
    return this;
  }

  /** Has the host keep a session token from the answer. `keptSecret` then stands for it. */
  keepSecret(name: string, from: { header?: string; field?: string }): this {
    this.raw.keepSecret(name, from.header, from.field);
    return this;
  }

  /** Sends it once. An answer of any status is returned. */
  send(): Response {
    return new Response(
      hosted(() => raw.send(this.raw)),
      this.label,
    );
  }
}
