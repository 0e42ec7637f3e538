import { z } from "zod";
import { Failure } from "./failure.ts";

export function explain(error: z.ZodError): string {
  const each = error.issues
    .slice(0, 5)
    .map(({ path, message }) => [path.join("."), message].filter(Boolean).join(": "));
  return each.join("; ");
}

/** Fails as permanent unless the text is JSON that fits the schema. */
export function parse<T = unknown>(text: string, schema?: z.ZodType<T>): T {
  try {
    const value = JSON.parse(text);
    return schema ? schema.parse(value) : value;
  } catch (error) {
    const cause = error instanceof z.ZodError ? explain(error) : String(error);
    throw Failure.permanent("InvalidJson", `the JSON is not what the step expects: ${cause}`);
  }
}
