import { setToken, token } from "./session";
import type { Applied, Finding, Page, Resource } from "./types";

type Query = Record<string, string | number | boolean | undefined>;

export class Refusal extends Error {
  constructor(
    readonly code: string,
    message: string,
    readonly problems: Finding[] = [],
  ) {
    super(message);
  }
}

const UNREACHABLE = "the service does not answer; check that it is running";
const { rawJSON } = JSON as { rawJSON?: (text: string) => unknown };

/** A tag that keeps each value one segment of a path. */
export function path(parts: TemplateStringsArray, ...values: (string | undefined)[]): string {
  return String.raw(parts, ...values.map((value) => encodeURIComponent(value ?? "")));
}

export function withQuery(target: string, query: Query): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const text = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return text ? `${target}${target.includes("?") ? "&" : "?"}${text}` : target;
}

/** A number with more digits than a double holds stays as it is written. */
export function parseJson<T>(text: string): T {
  return JSON.parse(text, (_, value, context?: { source?: string }) => {
    const source = typeof value === "number" && context?.source;
    return source && rawJSON && source.length > 15 && String(value) !== source ? rawJSON(source) : value;
  });
}

function refusalOf(status: number, text: string): Refusal {
  try {
    const { error } = JSON.parse(text);
    return new Refusal(error.code, error.message, error.problems);
  } catch {
    return new Refusal("Unavailable", `the answer was ${status}, and not the service's; check any proxy before it`);
  }
}

export async function request(method: string, target: string, body?: unknown, as = token()): Promise<Response> {
  const headers = { Authorization: `Bearer ${as}`, "Content-Type": "application/json" };
  const response = await fetch(`v1${target}`, { method, headers, body: JSON.stringify(body), cache: "no-store" }).catch(
    () => {
      throw new Refusal("Unavailable", UNREACHABLE);
    },
  );
  if (response.status === 401 && as === token()) setToken(null);
  if (!response.ok) throw refusalOf(response.status, await response.text());
  return response;
}

export async function send<T>(method: string, target: string, body?: unknown): Promise<T> {
  return parseJson((await (await request(method, target, body)).text()) || "null");
}

export function get<T>(target: string, query: Query = {}): Promise<T> {
  return send("GET", withQuery(target, query));
}

export async function getAll<T>(target: string): Promise<T[]> {
  const items: T[] = [];
  let nextToken: string | undefined;
  do {
    const page: Page<T> = await get(target, { limit: 1000, nextToken });
    items.push(...page.items);
    nextToken = page.nextToken;
  } while (nextToken);
  return items;
}

export function apply(resource: Resource<unknown>, dryRun = false): Promise<Applied> {
  return send("POST", "/apply", { documents: [{ ...resource, status: undefined }], dryRun });
}

/** Unlike `apply`, it does not replace one of the same name. */
export async function create(resource: Resource<unknown>): Promise<void> {
  if ((await apply(resource, true)).results[0]?.result !== "created") {
    throw new Refusal(
      "Conflict",
      `there is a ${resource.kind} \`${resource.metadata.name}\` already; choose another name`,
    );
  }
  await apply(resource);
}

export async function resourceNamed<Spec>(kind: string, name: string): Promise<Resource<Spec>> {
  const [found] = (await get<Page<Resource<Spec>>>("/resources", { kind, name })).items;
  if (!found) throw new Refusal("NotFound", `there is no ${kind} \`${name}\``);
  return found;
}

/** Gives its hash. `fetch` cannot report an upload's progress. */
export function storeContent(file: Blob, onProgress: (bytes: number) => void): Promise<string> {
  return new Promise((resolve, reject) => {
    const upload = new XMLHttpRequest();
    upload.open("POST", "v1/content");
    upload.setRequestHeader("Authorization", `Bearer ${token()}`);
    upload.upload.onprogress = (event) => onProgress(event.loaded);
    upload.onerror = () => reject(new Refusal("Unavailable", UNREACHABLE));
    upload.onload = () =>
      upload.status === 201
        ? resolve(JSON.parse(upload.responseText).hash)
        : reject(refusalOf(upload.status, upload.responseText));
    upload.send(file);
  });
}
