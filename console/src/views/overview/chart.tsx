import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Sample } from "../../api/types";
import { duration } from "../../kit/format";

const [WIDTH, HEIGHT] = [300, 64];

/** `alarming` is the part of each value that is drawn in red. */
type Props = {
  title: string;
  samples: Sample[];
  value: (sample: Sample) => number | undefined;
  alarming?: (sample: Sample) => number;
  format: (value: number) => string;
};

export function Chart({ title, samples, value, alarming, format }: Props): VNode {
  const [pointed, point] = useState<number | null>(null);
  const [most, step] = [
    Math.max(0, ...samples.map((sample) => value(sample) ?? 0)),
    WIDTH / Math.max(samples.length, 30),
  ];
  const left = WIDTH - step * samples.length;
  const bars = (height: Props["value"]) =>
    samples
      .map(
        (sample, index) =>
          `M${left + index * step} ${HEIGHT}v${(-HEIGHT * (height(sample) ?? 0)) / (most || 1)}h${step * 0.75}V${HEIGHT}z`,
      )
      .join("");
  const shown = pointed === null ? samples.findLast((sample) => value(sample) !== undefined) : samples[pointed];
  const figure = shown && value(shown);
  const follow = ({ clientX, currentTarget }: PointerEvent & { currentTarget: SVGSVGElement }) => {
    const box = currentTarget.getBoundingClientRect();
    point(Math.floor((((clientX - box.left) / box.width) * WIDTH - left) / step));
  };
  return (
    <section class="card chart">
      <h2>{title}</h2>
      <p class="figure">{figure === undefined ? "–" : format(figure)}</p>
      <svg
        viewBox={`0 0 ${WIDTH} ${HEIGHT}`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title}, at most ${format(most)}`}
        onPointerMove={follow}
        onPointerLeave={() => point(null)}
      >
        <path d={bars(value)} />
        {alarming && <path class="alarming" d={bars(alarming)} />}
      </svg>
      <div class="row apart muted">
        <small>{samples[0] ? `Last ${duration(samples.length * samples[0].seconds * 1000)}` : "Measuring…"}</small>
        <small>Peak {format(most)}</small>
      </div>
    </section>
  );
}
