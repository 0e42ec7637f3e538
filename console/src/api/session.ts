// The token is never a cookie, so no other site can make the browser send it.

import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Scope } from "./types";

const KEY = "stepwell.token";
const SCOPES: Scope[] = ["read", "write", "admin"];

export const SESSION_CHANGED = "stepwell:session";
export const ScopeContext = createContext<Scope>("read");

export function token(): string | null {
  return sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
}

export function setToken(value: string | null, isRemembered = false): void {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
  if (value) (isRemembered ? localStorage : sessionStorage).setItem(KEY, value);
  dispatchEvent(new Event(SESSION_CHANGED));
}

export function useMay(needed: Scope): boolean {
  return SCOPES.indexOf(useContext(ScopeContext)) >= SCOPES.indexOf(needed);
}
