/** Write a Stepwell step as one zod schema and one function. `fetch` and `console` work too. */

export * as aws from "./aws.ts";
export * as call from "./call.ts";
export { Content } from "./content.ts";
export { Failure, type FailureKind } from "./failure.ts";
export * as field from "./field.ts";
export * as http from "./http.ts";
export * as log from "./log.ts";
export { done, type Outcome, respond, suspend } from "./outcome.ts";
export { plugin, type Step, step } from "./plugin.ts";
export * as record from "./record.ts";
