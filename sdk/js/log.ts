/** Lines for the invocation's trace. */

import { write } from "stepwell:plugin/log@1.1.0";

export const debug = (message: string): void => write("debug", message);
export const info = (message: string): void => write("info", message);
/** Also shown among the invocation's warnings. */
export const warn = (message: string): void => write("warn", message);
/** This does not fail the step. */
export const error = (message: string): void => write("error", message);
