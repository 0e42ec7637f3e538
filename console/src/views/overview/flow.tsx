import dagre from "@dagrejs/dagre";
import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import { asWords } from "../../kit/format";
import { Card, Empty, Scroller } from "../../kit/layout";
import { Badge, toneOf } from "../../kit/text";
import { type Edge, type Everything, graphOf } from "./graph";

const [WIDTH, HEIGHT] = [168, 58];
type Point = { x: number; y: number };

function laidOut(shape: string): {
  width: number;
  height: number;
  centres: Map<string, Point>;
  lines: { kind: string; d: string }[];
} {
  const [[ids, edges], graph] = [JSON.parse(shape) as [string[], Edge[]], new dagre.graphlib.Graph()];
  graph.setGraph({ rankdir: "LR", nodesep: 18, ranksep: 40, marginx: 4, marginy: 4 });
  for (const id of ids) graph.setNode(id, { width: WIDTH, height: HEIGHT });
  for (const { from, to } of edges) graph.setEdge(from, to, {});
  dagre.layout(graph);
  const line = ({ from, to, kind }: Edge) => {
    const [start, end] = [graph.node(from), graph.node(to)];
    const side = (Math.sign(end.x - start.x) * WIDTH) / 2;
    const bends: Point[] = graph
      .edge(from, to)
      .points.filter(({ x }: Point) => Math.min(Math.abs(x - start.x), Math.abs(x - end.x)) > WIDTH);
    const points = [{ x: start.x + side, y: start.y }, ...bends, { x: end.x - side, y: end.y }];
    const curve = ({ x, y }: Point, index: number) => {
      const before = points[index - 1];
      return before ? `C${(before.x + x) / 2} ${before.y} ${(before.x + x) / 2} ${y} ${x} ${y}` : `M${x} ${y}`;
    };
    return { kind, d: points.map(curve).join("") };
  };
  return {
    width: graph.graph().width ?? 0,
    height: graph.graph().height ?? 0,
    centres: new Map(ids.map((id) => [id, graph.node(id)])),
    lines: edges.map(line),
  };
}

export function Flow({ all }: { all: Everything }): VNode {
  const { nodes, edges } = graphOf(all);
  const shape = JSON.stringify([nodes.map(({ id }) => id), edges]);
  const { width, height, centres, lines } = useMemo(() => laidOut(shape), [shape]);
  if (nodes.length === 0)
    return (
      <Card title="Flow">
        <Empty text="Nothing is defined yet. Start with a connector or a stream." />
      </Card>
    );
  return (
    <Card
      title="Flow"
      actions={
        <small class="legend muted">
          <span>feeds</span>
          <span class="chain">chain</span>
          <span class="dependsOn">dependsOn</span>
        </small>
      }
    >
      <Scroller label="Picture of the flow">
        <div class="flow" style={{ width: `${width}px`, height: `${height}px` }}>
          <svg width={width} height={height} aria-hidden="true">
            <marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="5" markerHeight="5" orient="auto">
              <path d="M0 0l8 4-8 4z" />
            </marker>
            {lines.map(({ kind, d }) => (
              <path key={d} class={`edge ${kind}`} d={d} marker-end="url(#arrow)" />
            ))}
          </svg>
          {nodes.map(({ id, kind, name, route, status, note }) => {
            const { x, y } = centres.get(id) ?? { x: 0, y: 0 };
            const before = edges
              .filter(({ to }) => to === id)
              .map(({ from }) => from.replace("/", " "))
              .join(", ");
            const style = {
              left: `${x - WIDTH / 2}px`,
              top: `${y - HEIGHT / 2}px`,
              width: `${WIDTH}px`,
              height: `${HEIGHT}px`,
            };
            return (
              <a
                key={id}
                class={`node ${toneOf(status ?? "")}`}
                href={route && `#${route}`}
                title={[name, note, before && `after ${before}`].filter(Boolean).join(" · ")}
                style={style}
              >
                <strong>{name}</strong>
                <span class="row apart">
                  <small>{asWords(kind)}</small>
                  {status ? <Badge status={status} /> : <small>{note}</small>}
                </span>
              </a>
            );
          })}
        </div>
      </Scroller>
    </Card>
  );
}
