import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { Loading } from "../api/hooks";
import { here, useRoute } from "./route";
import { Problem, Prose } from "./text";

type Parts = { title: string; actions?: ComponentChildren; children?: ComponentChildren };

/** `above` has the names and paths of the views that lead to it. */
export function View({
  title,
  above = [],
  state,
  about,
  actions,
  children,
}: Parts & { above?: [string, string][]; state?: ComponentChildren; about?: string }): VNode {
  useEffect(() => {
    document.title = `${title} · Stepwell`;
  }, [title]);
  return (
    <>
      <header class="view-head">
        <div>
          {above.length > 0 && (
            <nav aria-label="Above this view">
              {above.map(([name, target]) => (
                <a key={target} href={`#${target}`}>
                  {name}
                </a>
              ))}
            </nav>
          )}
          <div class="row">
            <h1>{title}</h1>
            {state}
          </div>
          {about && <p class="muted">{about}</p>}
        </div>
        <div class="row">{actions}</div>
      </header>
      {children}
    </>
  );
}

export function Card({ title, actions, children }: Partial<Parts>): VNode {
  return (
    <section class="card">
      {title && (
        <header>
          <h2>{title}</h2>
          <div class="row">{actions}</div>
        </header>
      )}
      {children}
    </section>
  );
}

export function Empty({ text }: { text: string }): VNode {
  return (
    <p class="empty">
      <Prose text={text} />
    </p>
  );
}

/** What was loaded before stays while the service does not answer. */
export function Loaded<T>({ from, children }: { from: Loading<T>; children: (data: T) => ComponentChildren }): VNode {
  return (
    <>
      <Problem of={from.error} />
      {from.data !== undefined
        ? children(from.data)
        : !from.error && (
            <p class="loading" role="status">
              Loading…
            </p>
          )}
    </>
  );
}

/** A part that scrolls on its own, and so can take the keyboard's focus. */
export function Scroller({ label, children }: { label: string; children: ComponentChildren }): VNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: the arrow keys scroll it
    <section class="scroller" tabIndex={0} aria-label={label}>
      {children}
    </section>
  );
}

export function Tabs({ of }: { of: Record<string, () => ComponentChildren> }): VNode {
  const [names, { query }] = [Object.keys(of), useRoute()];
  const open = names.find((name) => name.toLowerCase() === query.tab) ?? names[0] ?? "";
  return (
    <>
      <nav class="tabs" aria-label="Parts of this view">
        {names.map((name) => (
          <a
            key={name}
            href={`#${here({ tab: name.toLowerCase(), page: undefined })}`}
            aria-current={name === open && "page"}
          >
            {name}
          </a>
        ))}
      </nav>
      <div class="stack" key={open}>
        {of[open]?.()}
      </div>
    </>
  );
}
