import type { FailureKind, Failure as Raw } from "stepwell:plugin/types@1.1.0";

export type { FailureKind };

/** Ends the step if it is not caught. `code` is a stable name in PascalCase; `message` gives the cause and the fix. */
export class Failure extends Error {
  constructor(
    public kind: FailureKind,
    public code: string,
    message: string,
    public retryAfterMs?: number,
  ) {
    super(message);
  }

  /** The same call may work later. */
  static retryable(code: string, message: string): Failure {
    return new Failure("retryable", code, message);
  }

  /** The far side refused, and would refuse again. */
  static permanent(code: string, message: string): Failure {
    return new Failure("permanent", code, message);
  }

  /** The connector's config must change. */
  static invalidConfig(message: string): Failure {
    return new Failure("invalid-config", "InvalidConfig", message);
  }
}

export function asNumber(value: bigint | undefined): number | undefined {
  return value === undefined ? undefined : Number(value);
}

/** What an import of the WIT has thrown, as a `Failure`. Anything else stays as it is. */
export function fromHost(error: unknown): unknown {
  const raw = (error as { payload?: Raw } | null)?.payload;
  return raw?.kind ? new Failure(raw.kind, raw.code, raw.message, asNumber(raw.retryAfterMs)) : error;
}

export function hosted<T>(call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw fromHost(error);
  }
}
