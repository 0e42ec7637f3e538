import { useEffect, useRef, useState } from "preact/hooks";

const CHANGED = "stepwell:changed";
const LIVE_MS = 2000;

export type Loading<T> = { data?: T; error?: Error };

/** Loads again after any action, and if it `isLive`, for as long as the page is seen. */
export function useLoad<T>(load: () => Promise<T>, keys: unknown[], isLive = false): Loading<T> {
  const key = JSON.stringify(keys);
  const [state, setState] = useState<Loading<T> & { key?: string }>({});
  const latest = useRef(load);
  latest.current = load;
  useEffect(() => {
    let [turn, timer] = [0, 0];
    const run = async () => {
      const [own, started] = [++turn, performance.now()];
      clearTimeout(timer);
      const result: Loading<T> = await latest.current().then(
        (data) => ({ data }),
        (error) => ({ error }),
      );
      if (own !== turn) return;
      setState((old) => ({ key, data: old.key === key ? old.data : undefined, ...result }));
      // What is slow to load is asked for less often.
      if (isLive && !document.hidden) timer = setTimeout(run, Math.max(LIVE_MS, 5 * (performance.now() - started)));
    };
    const events = isLive ? [CHANGED, "visibilitychange"] : [CHANGED];
    for (const name of events) document.addEventListener(name, run);
    run();
    return () => {
      turn++;
      clearTimeout(timer);
      for (const name of events) document.removeEventListener(name, run);
    };
  }, [key, isLive]);
  return state.key === key ? state : {};
}

/** Work may give a word on how it went. */
export type Work = () => Promise<unknown>;

export function useAction(): { run: (work: Work) => Promise<void>; isBusy: boolean; error?: Error; told?: string } {
  const [state, setState] = useState<{ isBusy: boolean; error?: Error; told?: string }>({ isBusy: false });
  const run = async (work: Work) => {
    if (state.isBusy) return;
    setState({ isBusy: true });
    try {
      const told = await work();
      setState({ isBusy: false, told: typeof told === "string" ? told : undefined });
      document.dispatchEvent(new Event(CHANGED));
    } catch (error) {
      setState({ isBusy: false, error: error as Error });
    }
  };
  return { run, ...state };
}
