import { render, type VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { get } from "./api/client";
import { useLoad } from "./api/hooks";
import { ScopeContext, SESSION_CHANGED, setToken, token } from "./api/session";
import type { Scope } from "./api/types";
import { Loaded } from "./kit/layout";
import { currentRoute, here } from "./kit/route";
import { applyTheme, Shell } from "./shell";
import { SignIn } from "./views/sign-in";

/** A link may carry a token, which must not stay in the address or the history. */
function takeTokenFromLink(): void {
  const given = currentRoute().query.token;
  if (!given) return;
  history.replaceState(null, "", `#${here({ token: undefined })}`);
  setToken(given);
}

function SignedIn(): VNode {
  const caller = useLoad(() => get<{ scope: Scope }>("/caller"), []);
  return (
    <Loaded from={{ ...caller, error: caller.data ? undefined : caller.error }}>
      {({ scope }) => (
        <ScopeContext.Provider value={scope}>
          <Shell scope={scope} />
        </ScopeContext.Provider>
      )}
    </Loaded>
  );
}

function Console(): VNode {
  const [current, setCurrent] = useState(token);
  useEffect(() => {
    for (const name of [SESSION_CHANGED, "storage"]) addEventListener(name, () => setCurrent(token()));
    setCurrent(token());
  }, []);
  return current ? <SignedIn key={current} /> : <SignIn />;
}

applyTheme();
takeTokenFromLink();
addEventListener("hashchange", takeTokenFromLink);
render(<Console />, document.getElementById("console") ?? document.body);
