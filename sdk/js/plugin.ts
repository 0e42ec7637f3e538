/** Turns schemas and functions into the `step` export. */

import type { Failure as RawFailure } from "stepwell:plugin/types@1.1.0";
import { z } from "zod";
import { Failure, fromHost } from "./failure.ts";
import { explain } from "./json.ts";
import * as log from "./log.ts";
import { done, type Outcome } from "./outcome.ts";

export interface Step<Config extends z.ZodType = z.ZodType> {
  /** What configs give as `stepType`. */
  type: string;
  description: string;
  config: Config;
  examples: z.input<Config>[];
  /** Objects in which the config's fields may also stand. */
  blocks?: string[];
  run(config: z.output<Config>): Outcome | Promise<Outcome>;
}

/** Gives `run` and `examples` the type of `config`. */
export function step<Config extends z.ZodType>(definition: Step<Config>): Step<Config> {
  return definition;
}

function forHost(thrown: unknown): RawFailure {
  const error = fromHost(thrown);
  if (error instanceof Failure) {
    const retryAfterMs = error.retryAfterMs === undefined ? undefined : BigInt(Math.ceil(error.retryAfterMs));
    return { kind: error.kind, code: error.code, message: error.message, retryAfterMs };
  }
  if (error instanceof Error) log.debug(`${error}\n${error.stack}`.slice(0, 4000));
  // If it came from `fetch`, the host puts the real cause in its place.
  return { kind: "other", code: "UnhandledError", message: `the plugin threw ${error}; this is a fault in the plugin` };
}

async function dispatch(steps: Step[], stepType: string, text: string): Promise<Outcome> {
  const step = steps.find(({ type }) => type === stepType);
  if (!step) throw Failure.invalidConfig(`this plugin has no step type \`${stepType}\``);
  const config = step.config.safeParse(JSON.parse(text));
  if (!config.success) throw Failure.invalidConfig(`the step's config does not fit: ${explain(config.error)}`);
  return (await step.run(config.data)) ?? done;
}

/** The default export of a project's plugin.ts or plugin.js. */
export function plugin(name: string, version: string, ...steps: Step[]) {
  const described = steps.map(({ type, description, config, examples, blocks }) => {
    return { type, examples, blocks, schema: { ...z.toJSONSchema(config, { io: "input" }), description } };
  });
  return {
    describe: (): string => JSON.stringify({ name, version, steps: described }),
    run: (stepType: string, config: string): Promise<Outcome> =>
      dispatch(steps, stepType, config).catch((thrown) => Promise.reject(forHost(thrown))),
  };
}
