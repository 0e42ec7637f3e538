import stringify from "json-stringify-pretty-compact";

export function count(number: number): string {
  return number.toLocaleString("en", { maximumFractionDigits: 1 });
}

function inUnits(amount: number, units: [string, number][]): string {
  const [name, size] = units.findLast(([, size]) => amount >= size) ?? units[0] ?? ["", 1];
  return `${count(amount / size)} ${name}`;
}

export function bytes(amount: number): string {
  return inUnits(
    amount,
    ["B", "kB", "MB", "GB", "TB"].map((name, power) => [name, 1000 ** power]),
  );
}

const TIME_UNITS = { ms: 1, s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };

export function duration(milliseconds: number): string {
  return inUnits(milliseconds, Object.entries(TIME_UNITS));
}

function roughly(milliseconds: number): string {
  const [name, size] = Object.entries(TIME_UNITS).findLast(([, size]) => milliseconds >= size) ?? ["", 1];
  return `${Math.floor(milliseconds / size)} ${name}`;
}

export function ago(time: string): string {
  const passed = Date.now() - Date.parse(time);
  return passed < 5000 ? "just now" : `${roughly(passed)} ago`;
}

export function until(time: string): string {
  const left = Date.parse(time) - Date.now();
  return left < 1000 ? "now" : `in ${roughly(left)}`;
}

export function asText(value: unknown): string {
  return typeof value === "string" ? value : JSON.stringify(value);
}

export function indented(value: unknown): string {
  return stringify(value, { maxLength: 64 });
}

/** `DEPENDENCY_BLOCKED` and `totalFiles` as words. */
export function asWords(name: string): string {
  const words = name
    .replace(/([a-z])([A-Z])/g, "$1 $2")
    .replaceAll("_", " ")
    .toLowerCase();
  return words.charAt(0).toUpperCase() + words.slice(1);
}
