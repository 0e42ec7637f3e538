// A view's URL is the page's fragment, which works under any proxy's prefix and is never sent.

import { useEffect, useState } from "preact/hooks";
import { withQuery } from "../api/client";

export type Route = { path: string; parts: string[]; query: Record<string, string> };

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export function currentRoute(): Route {
  const [path = "", query = ""] = location.hash.slice(1).split("?");
  return {
    path: path || "/",
    parts: path.split("/").filter(Boolean).map(decoded),
    query: Object.fromEntries(new URLSearchParams(query)),
  };
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const follow = () => setRoute(currentRoute());
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  return route;
}

export function go(target: string): void {
  location.hash = target;
}

/** The view that is open, with some of its query changed. */
export function here(changes: Record<string, string | undefined>): string {
  const { path, query } = currentRoute();
  return withQuery(path, { ...query, ...changes });
}
