import type { PageData } from "./data.js";
import { byId, svg, WIDTH } from "./dom.js";

const BARS = 100;
const LEFT = 90;
const LANE = 44;
const LANES = ["allowed", "denied"] as const;

/** Each lane has its own scale, so that one denial shows beside thousands of admissions. */
export function drawTimeline({ timeline, stepMs }: PageData): void {
  const picture = byId<SVGElement>("timeline");
  picture.setAttribute("viewBox", `0 0 ${WIDTH} ${2 * LANE + 30}`);
  const start = timeline[0]?.[0];
  if (start === undefined) return;
  const span = (timeline.at(-1)?.[0] ?? start) + stepMs - start;
  const timeAt = (share: number): string =>
    new Date(start + share * span)
      .toISOString()
      .replace("T", " ")
      .slice(0, span < 10_000 ? 23 : 19);
  const barWidth = (WIDTH - LEFT) / BARS;

  for (const [lane, name] of LANES.entries()) {
    const bars = new Array<number>(BARS).fill(0);
    for (const step of timeline) {
      const index = Math.floor(((step[0] - start) / span) * BARS);
      bars[index] = (bars[index] ?? 0) + (step[lane + 1] ?? 0);
    }
    const most = Math.max(1, ...bars);
    const floor = (lane + 1) * LANE + lane * 6;
    picture.append(
      svg("text", { x: 0, y: floor - 18 }, name),
      svg("text", { x: 0, y: floor - 4, class: "quiet" }, `up to ${Math.max(...bars)}`),
    );
    picture.append(svg("line", { x1: LEFT, x2: WIDTH, y1: floor, y2: floor, class: "axis" }));
    for (const [index, amount] of bars.entries()) {
      if (amount === 0) continue;
      const height = Math.max(3, (amount / most) * (LANE - 6));
      const box = {
        x: LEFT + index * barWidth,
        y: floor - height,
        width: barWidth - 2,
        height,
        class: `bar ${name}`,
      };
      picture.append(
        svg("rect", box, svg("title", {}, `${amount} ${name} from ${timeAt(index / BARS)} UTC`)),
      );
    }
  }
  for (const [index, anchor] of ["start", "middle", "end"].entries()) {
    const place = {
      x: LEFT + (index * (WIDTH - LEFT)) / 2,
      y: 2 * LANE + 24,
      "text-anchor": anchor,
      class: "quiet",
    };
    picture.append(svg("text", place, `${timeAt(index / 2)} UTC`));
  }
}
