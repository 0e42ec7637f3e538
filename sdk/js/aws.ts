/** AWS calls on the resources that the config names. The host assumes the role and signs. */

import * as raw from "stepwell:plugin/aws@1.1.0";
import type { z } from "zod";
import { Content } from "./content.ts";
import { hosted } from "./failure.ts";
import { Request, Response } from "./http.ts";
import { parse } from "./json.ts";

const TRANSIENT = /Throttl|ThroughputExceeded|RequestLimitExceeded|TooManyRequests|Internal|ServiceUnavailable/;

/** Signs and sends a request whose URL is a path and query only. */
export function signedCall(service: string, request: Request): Response {
  return new Response(
    hosted(() => raw.signedCall(service, request.raw)),
    request.label,
  );
}

/** Calls an action of AWS's JSON protocol, such as `AmazonSQS.SendMessage` of `sqs`. */
export function callJson<T = unknown>(
  action: { service: string; target: string; version?: "1.0" | "1.1" },
  input: unknown,
  output?: z.ZodType<T>,
): T {
  const request = new Request("POST", "/").json(input).header("x-amz-target", action.target);
  request.header("content-type", `application/x-amz-json-${action.version ?? "1.0"}`).label = action.target;
  const response = signedCall(action.service, request);
  if (response.ok) return response.json(output);
  const body = response.body.text();
  const failure = response.failure(body);
  failure.code = /"__type"\s*:\s*"(?:[^"#]*#)?([\w.]+)/.exec(body)?.[1] ?? failure.code;
  // AWS throttles with a 400.
  if (TRANSIENT.test(failure.code)) failure.kind = "retryable";
  throw failure;
}

export function s3PutObject(
  bucket: string,
  key: string,
  body: Content,
  contentType?: string,
): { etag: string; versionId?: string } {
  return parse(hosted(() => raw.s3PutObject(bucket, key, body.raw, contentType)));
}

export function s3GetObject(bucket: string, key: string): Content {
  return new Content(hosted(() => raw.s3GetObject(bucket, key)));
}

export function s3DeleteObject(bucket: string, key: string): void {
  hosted(() => raw.s3DeleteObject(bucket, key));
}

export function lambdaInvoke(
  name: string,
  payload: unknown,
  how: raw.InvocationType = "request-response",
): raw.LambdaAnswer {
  return hosted(() => raw.lambdaInvoke(name, new TextEncoder().encode(JSON.stringify(payload)), how));
}
