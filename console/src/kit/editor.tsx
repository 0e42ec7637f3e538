import { autocompletion, closeBrackets } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { bracketMatching, indentOnInput, syntaxHighlighting } from "@codemirror/language";
import { type Diagnostic, linter, lintGutter } from "@codemirror/lint";
import { EditorState, type Extension } from "@codemirror/state";
import { EditorView, keymap, lineNumbers } from "@codemirror/view";
import { classHighlighter } from "@lezer/highlight";
import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { Prose } from "./text";

export type Check = (view: EditorView) => Promise<Diagnostic[]>;
type Props = {
  label: string;
  starts: string;
  language: Extension;
  check: Check;
  onChange: (text: string) => void;
  isReadOnly: boolean;
};

const NONCE = document.querySelector<HTMLMetaElement>("meta[name=style-nonce]")?.content ?? "";

/** Left to itself, Chromium gives the new text the old one's colour as an inline style, which the page's policy refuses. */
const TYPING_OVER = EditorView.domEventHandlers({
  beforeinput: ({ inputType, data }, view) => {
    const isTypingOver = inputType === "insertText" && !view.state.selection.main.empty && !view.state.readOnly;
    if (isTypingOver) view.dispatch(view.state.replaceSelection(data ?? ""), { userEvent: "input.type" });
    return isTypingOver;
  },
});

/** Marks each problem in place, and lists them below. Tab leaves it, as it does any other field. */
export function Editor(props: Props): VNode {
  const [host, view, latest] = [useRef<HTMLDivElement>(null), useRef<EditorView | null>(null), useRef(props)];
  const [problems, setProblems] = useState<(Diagnostic & { line: number })[]>([]);
  latest.current = props;
  useEffect(() => {
    const { label, starts, language, isReadOnly } = latest.current;
    const lint = async (checked: EditorView) => {
      const { doc } = checked.state;
      const found = await latest.current.check(checked);
      if (doc === checked.state.doc)
        setProblems(found.map((each) => ({ ...each, line: doc.lineAt(each.from).number })));
      return found;
    };
    const extensions = [
      [lineNumbers(), history(), indentOnInput(), bracketMatching(), closeBrackets(), autocompletion(), language],
      [syntaxHighlighting(classHighlighter), keymap.of([...defaultKeymap, ...historyKeymap]), EditorView.lineWrapping],
      isReadOnly ? EditorState.readOnly.of(true) : [linter(lint, { delay: 500 }), lintGutter()],
      TYPING_OVER,
      EditorView.cspNonce.of(NONCE),
      EditorView.contentAttributes.of({ "aria-label": label, tabindex: "0" }),
      EditorView.updateListener.of(({ docChanged, state }) => {
        if (!docChanged) return;
        setProblems([]);
        latest.current.onChange(state.doc.toString());
      }),
    ];
    view.current = new EditorView({ doc: starts, parent: host.current ?? undefined, extensions });
    return () => view.current?.destroy();
  }, []);
  const visit = (from: number) => {
    view.current?.dispatch({
      selection: { anchor: Math.min(from, view.current.state.doc.length) },
      scrollIntoView: true,
    });
    view.current?.focus();
  };
  return (
    <div class="stack">
      <div class="editor" ref={host} />
      <div class="problems" aria-live="polite">
        {problems.map(({ from, line, severity, message }) => (
          <button
            key={`${from}${message}`}
            type="button"
            class={`notice ${severity === "error" ? "bad" : "busy"}`}
            onClick={() => visit(from)}
          >
            <strong>Line {line}: </strong>
            <Prose text={message} />
          </button>
        ))}
      </div>
    </div>
  );
}
