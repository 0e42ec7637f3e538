import type { ComponentChildren, VNode } from "preact";
import { useId, useRef, useState } from "preact/hooks";
import { useAction, type Work } from "../api/hooks";
import { useMay } from "../api/session";
import type { Scope } from "../api/types";
import { Problem } from "./text";

type ButtonProps = { label: string; needs: Scope; isMain?: boolean };

/** Not shown to a token that may not do it. With `asks`, the user must confirm. */
export function Action({
  label,
  needs,
  isMain,
  asks,
  work,
}: ButtonProps & { asks?: string; work: Work }): VNode | null {
  const { run, isBusy, error, told } = useAction();
  if (!useMay(needs)) return null;
  return (
    <>
      <button
        type="button"
        class={isMain ? "main" : ""}
        aria-busy={isBusy}
        onClick={() => (!asks || confirm(asks)) && run(work)}
      >
        {label}
      </button>
      {told && (
        <span class="muted" role="status">
          {told}
        </span>
      )}
      <Problem of={error} />
    </>
  );
}

export function LinkButton({ label, needs, isMain, to }: ButtonProps & { to: string }): VNode | null {
  return useMay(needs) ? (
    <a class={isMain ? "button main" : "button"} href={`#${to}`}>
      {label}
    </a>
  ) : null;
}

export type Submit = (fields: FormData) => Promise<unknown>;
type FormProps = { submits: string; onSubmit: Submit; more?: ComponentChildren; children?: ComponentChildren };

export function Form({ submits, onSubmit, more, children }: FormProps): VNode {
  const { run, isBusy, error, told } = useAction();
  return (
    <form
      class="stack"
      onSubmit={(event) => {
        event.preventDefault();
        const fields = new FormData(event.currentTarget);
        run(() => onSubmit(fields));
      }}
    >
      {children}
      <Problem of={error} />
      <div class="row">
        <button type="submit" class="main" aria-busy={isBusy}>
          {submits}
        </button>
        {more}
        {told && (
          <span class="muted" role="status">
            {told}
          </span>
        )}
      </div>
    </form>
  );
}

/** A button that opens a form. What was typed goes when it closes. */
export function Dialog({ label, needs, isMain, submits, onSubmit, children }: ButtonProps & FormProps): VNode | null {
  const [dialog, [isOpen, setOpen], id] = [useRef<HTMLDialogElement>(null), useState(false), useId()];
  const close = () => dialog.current?.close();
  const show = (element: HTMLDialogElement | null) => {
    if (element && dialog.current !== element) element.showModal();
    dialog.current = element ?? dialog.current;
  };
  if (!useMay(needs)) return null;
  return (
    <>
      <button type="button" class={isMain ? "main" : ""} onClick={() => setOpen(true)}>
        {label}
      </button>
      {isOpen && (
        <dialog ref={show} aria-labelledby={id} onClose={() => setOpen(false)}>
          <h2 id={id}>{label}</h2>
          <Form
            submits={submits}
            onSubmit={(fields) => onSubmit(fields).then(close)}
            more={
              <button type="button" onClick={close}>
                Cancel
              </button>
            }
          >
            {children}
          </Form>
        </dialog>
      )}
    </>
  );
}

export function Labelled({
  label,
  hint,
  children,
}: {
  label: string;
  hint?: string;
  children: (id: string) => ComponentChildren;
}): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {children(id)}
      {hint && <small>{hint}</small>}
    </div>
  );
}

type InputProps = {
  label: string;
  name: string;
  hint?: string;
  isOptional?: boolean;
  starts?: string;
  onChange?: (value: string) => void;
};

export function Input({
  label,
  name,
  hint,
  isOptional,
  starts,
  onChange,
  type,
}: InputProps & { type?: "password" }): VNode {
  return (
    <Labelled label={label} hint={hint}>
      {(id) => (
        <input
          id={id}
          name={name}
          {...(type ? { type } : { type: "text" })}
          required={!isOptional}
          defaultValue={starts}
          autocomplete="off"
          spellcheck={false}
          onInput={(event) => onChange?.(event.currentTarget.value)}
        />
      )}
    </Labelled>
  );
}

/** An option is a value, or a value and its label. `none` labels the choice of none. */
type SelectProps = {
  label: string;
  name?: string;
  options: (string | [string, string])[];
  none?: string;
  value?: string;
  onChange?: (value: string) => void;
};

export function Select({ label, name, options, none, value, onChange }: SelectProps): VNode {
  const pairs = [
    ...(none ? [["", none]] : []),
    ...options.map((option) => (typeof option === "string" ? [option, option] : option)),
  ];
  return (
    <Labelled label={label}>
      {(id) => (
        <select id={id} name={name} value={value} onChange={(event) => onChange?.(event.currentTarget.value)}>
          {pairs.map(([own, shown]) => (
            <option key={own} value={own}>
              {shown}
            </option>
          ))}
        </select>
      )}
    </Labelled>
  );
}

export function textIn(fields: FormData, name: string): string {
  return String(fields.get(name) ?? "").trim();
}
