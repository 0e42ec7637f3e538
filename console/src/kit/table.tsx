import type { ComponentChildren, VNode } from "preact";
import { get } from "../api/client";
import { useLoad } from "../api/hooks";
import type { Page, Values } from "../api/types";
import { asText } from "./format";
import { Empty, Loaded, Scroller } from "./layout";
import { here, useRoute } from "./route";

export type Columns<T> = Record<string, (row: T) => ComponentChildren>;
type Shape<T> = { columns: Columns<T>; empty: string; idOf?: (row: T) => string };

export function Table<T>({ rows, columns, empty, idOf }: Shape<T> & { rows: T[] }): VNode {
  const cells = Object.entries(columns);
  if (rows.length === 0) return <Empty text={empty} />;
  return (
    <table class="list">
      <thead>
        <tr>
          {cells.map(([name]) => (
            <th key={name}>{name}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row, index) => (
          <tr key={idOf?.(row) ?? index}>
            {cells.map(([name, cell]) => (
              <td key={name} data-label={name}>
                {cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

/** One live page of a list. Which page is part of the view's URL. */
export function PagedTable<T>({ from, ...shape }: Shape<T> & { from: string }): VNode {
  const { page } = useRoute().query;
  const loading = useLoad(() => get<Page<T>>(from, { limit: 50, nextToken: page }), [from, page], true);
  return (
    <Loaded from={loading}>
      {({ items, nextToken }) => (
        <>
          <Table rows={items} {...shape} />
          {(page || nextToken) && (
            <div class="row end">
              {page && (
                <a class="button" href={`#${here({ page: undefined })}`}>
                  First page
                </a>
              )}
              {nextToken && (
                <a class="button" href={`#${here({ page: nextToken })}`}>
                  Next page
                </a>
              )}
            </div>
          )}
        </>
      )}
    </Loaded>
  );
}

/** Records with any fields. */
export function Records({ rows, empty }: { rows: Values[]; empty: string }): VNode {
  const names = [...new Set(rows.flatMap(Object.keys))];
  const cell = (value: unknown) =>
    value === null || value === undefined ? (
      <span class="muted">null</span>
    ) : (
      asText(value).replace(/^(.{300}).+/s, "$1…")
    );
  if (rows.length === 0) return <Empty text={empty} />;
  return (
    <Scroller label="Records">
      <table class="records">
        <thead>
          <tr>
            {names.map((name) => (
              <th key={name}>{name}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={index}>
              {names.map((name) => (
                <td key={name}>{cell(row[name])}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </Scroller>
  );
}
