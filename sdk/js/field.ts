/** Config fields that tell the host what they are for. A step reaches what its destinations name, and nothing else. */

import { z } from "zod";

/** A field whose value the step may reach: `destination("aws:sqs")`. */
export const destination = (kind: string): z.ZodString => z.string().min(1).meta({ "x-destination": kind });
const substituted = (mode: string): z.ZodString => z.string().meta({ "x-substitute": mode });

/** A URL whose origin the step may call. */
export const endpoint = destination("http");
/** An S3 bucket that the step may use. */
export const bucket = destination("s3");
/** A Lambda function that the step may invoke. */
export const lambda = destination("lambda");
/** Another asset that the step may read. */
export const assetId = destination("asset");
/** Each `${}` is percent-encoded, and may not be blank. */
export const urlPart = substituted("url");
/** No `${}` may be blank. */
export const required = substituted("required");
/** No `${}` may bring a line break. */
export const header = substituted("header");
