import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { setToken } from "./api/session";
import type { Scope } from "./api/types";
import { Select } from "./kit/controls";
import { asWords } from "./kit/format";
import { Empty, View } from "./kit/layout";
import { useRoute } from "./kit/route";
import { AssetView } from "./views/assets/asset";
import { ProjectList, ProjectView } from "./views/assets/projects";
import { ConnectorList, ConnectorView, NewConnector } from "./views/connectors/connectors";
import { InvocationView } from "./views/invocations/invocation";
import { InvocationList } from "./views/invocations/list";
import { OverviewView } from "./views/overview/overview";
import { PluginList, PluginView } from "./views/plugins";
import { SecretList } from "./views/secrets";
import { ConnectionList, ConnectionView, NewConnection } from "./views/streams/connections";
import { NewPipeline, PipelineList, PipelineView } from "./views/streams/pipelines";
import { NewStream, StreamList, StreamView } from "./views/streams/streams";

type Section = { List: () => VNode; One?: (props: { id: string }) => VNode; New?: () => VNode; icon: string };

/** Each icon is a path in a square of 16. */
const SECTIONS: Record<string, Section> = {
  overview: { List: OverviewView, icon: "M2 2h5v7H2zM9 2h5v4H9zM2 11h5v3H2zM9 8h5v6H9z" },
  invocations: { List: InvocationList, One: InvocationView, icon: "M1 8h3l2-5 4 10 2-5h3" },
  connectors: {
    List: ConnectorList,
    One: ConnectorView,
    New: NewConnector,
    icon: "M6 1v3M10 1v3M4 4h8v3a4 4 0 0 1-8 0zM8 11v4",
  },
  projects: { List: ProjectList, One: ProjectView, icon: "M2 3h4l2 2h6v8H2z" },
  streams: {
    List: StreamList,
    One: StreamView,
    New: NewStream,
    icon: "M2 4q3-2 6 0t6 0M2 8q3-2 6 0t6 0M2 12q3-2 6 0t6 0",
  },
  connections: { List: ConnectionList, One: ConnectionView, New: NewConnection, icon: "M2 5h12l-3-3M14 11H2l3 3" },
  pipelines: { List: PipelineList, One: PipelineView, New: NewPipeline, icon: "M2 3h12L9.5 8.5V14l-3-2V8.5z" },
  plugins: { List: PluginList, One: PluginView, icon: "M8 1l6 3.5v7L8 15l-6-3.5v-7zM2 4.5L8 8l6-3.5M8 8v7" },
  secrets: { List: SecretList, icon: "M3 7h10v7H3zM5 7V5a3 3 0 0 1 6 0v2" },
};
const THEME = "stepwell.theme";

export function applyTheme(theme = localStorage.getItem(THEME) ?? ""): void {
  localStorage.setItem(THEME, theme);
  document.documentElement.style.colorScheme = theme;
}

function viewOf([first = "overview", second, third, fourth]: string[]): VNode {
  const { List, One, New } = SECTIONS[first === "new" ? (second ?? "") : first] ?? {};
  if (first === "new" && New) return <New />;
  if (first === "projects" && second && third === "assets" && fourth) return <AssetView project={second} id={fourth} />;
  if (One && second) return <One id={second} />;
  return List ? (
    <List />
  ) : (
    <View title="Not found">
      <Empty text="There is no such view. Choose one from the menu." />
    </View>
  );
}

export function Shell({ scope }: { scope: Scope }): VNode {
  const [{ path, parts }, main, [isMenuOpen, setMenuOpen]] = [useRoute(), useRef<HTMLElement>(null), useState(false)];
  const [[theme, setTheme], open] = [
    useState(localStorage.getItem(THEME) ?? ""),
    parts[parts[0] === "new" ? 1 : 0] ?? "overview",
  ];
  useEffect(() => applyTheme(theme), [theme]);
  // Each view starts at its top, with the focus.
  useEffect(() => {
    setMenuOpen(false);
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [path]);
  return (
    <div class="shell">
      <aside class={isMenuOpen ? "open" : ""}>
        <div class="row apart">
          <a class="brand" href="#/">
            <img src="console/icon.svg" alt="" />
            Stepwell
          </a>
          <button type="button" class="menu" aria-expanded={isMenuOpen} onClick={() => setMenuOpen(!isMenuOpen)}>
            Menu
          </button>
        </div>
        <nav aria-label="Sections">
          {Object.entries(SECTIONS).map(([name, { icon }]) => (
            <a key={name} href={`#/${name}`} aria-current={name === open && "page"}>
              <svg viewBox="0 0 16 16" aria-hidden="true">
                <path d={icon} />
              </svg>
              {asWords(name)}
            </a>
          ))}
        </nav>
        <div class="session">
          <Select
            label="Theme"
            none="As the system's"
            options={[
              ["light", "Light"],
              ["dark", "Dark"],
            ]}
            value={theme}
            onChange={setTheme}
          />
          <div class="row apart">
            <span class="muted">Scope: {scope}</span>
            <button type="button" onClick={() => setToken(null)}>
              Sign out
            </button>
          </div>
        </div>
      </aside>
      <main ref={main} tabIndex={-1}>
        <div class="stack" key={path}>
          {viewOf(parts)}
        </div>
      </main>
    </div>
  );
}
